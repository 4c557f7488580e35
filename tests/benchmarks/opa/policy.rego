# URL and resource rules. data.groups[group][scope] indexes the rules of all the roles of a group,
# so that a decision is a few look-ups, however many there are.
package authz

denial := 4

default allow := false

allow if {
	rank := max(ranks)
	rank >= needed
	rank < denial
}

default needed := 3

needed := 1 if input.method in {"GET", "HEAD", "OPTIONS"}

groups := claims.groups if {
	io.jwt.verify_rs256(input.token, data.trust.key)
	[_, claims, _] := io.jwt.decode(input.token)
	claims.iss == data.trust.issuer
	claims.azp == data.trust.client
	claims.typ == "Bearer"
	claims.exp * 1000000000 > time.now_ns()
}

segments := split(input.uri, "/")

default resource := false

resource := {"group": segments[2], "version": segments[3], "namespace": segments[5], "plural": segments[6]} if {
	segments[1] == "apps"
	segments[4] == "namespaces"
}

held := [data.groups[groups[_]][scope] | some scope in ["", resource.namespace]] if {
	resource
} else := [rules | rules := data.groups[groups[_]][""]]

# A URL rule cannot open a resource, but its denial closes one.
ranks := array.concat(resource_ranks, [rank | some rank in url_ranks; rank == denial]) if {
	resource
} else := url_ranks

resource_ranks := [rank |
	versions := held[_].resources[resource.group]
	some version in [resource.version, "*"]
	some plural in [resource.plural, "*"]
	rank := versions[version][plural]
]

# Keyed by their first two segments, so that only the few rules that can match are tried.
url_ranks := [rule.rank |
	rule := held[_].urls[segments[1]][segments[2]][_]
	regex.match(rule.pattern, input.uri)
]
