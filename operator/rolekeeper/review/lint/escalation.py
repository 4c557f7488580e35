"""Rules that let their holder change who may do what."""

import re
from collections.abc import Iterator
from functools import lru_cache

from rolekeeper.api.crds import KINDS
from rolekeeper.api.names import RESOURCE_RULES
from rolekeeper.review.lint.context import LintContext
from rolekeeper.review.lint.findings import Finding
from rolekeeper.review.lint.patterns import groups_covering, paths_covering
from rolekeeper.routes.scopes import is_cluster_wide
from rolekeeper.rules.indexes import Plurals, rule_segments
from rolekeeper.rules.model import Level, Rule, scope_of
from rolekeeper.rules.subject import Scope

# A * stands for a name that no rule has.
_URLS = (
    *(f"/core/admin/{name}" for name in ("users", "groups", "roles", "clusterroles", "*", "*/*")),
    "/core/transaction/v2/restore/*",
)
_is_powerful = re.compile(r"/core/(admin|transaction/v[0-9]+/restore)/").match
_NO_KINDS = Plurals({})  # the scopes of our own kinds need no discovery
_GROUPS = {entry for kind in KINDS for entry in groups_covering(f"{kind.group}/v1")}


def findings(context: LintContext) -> Iterator[Finding]:
    for role in context.roles:
        scope = Scope([role])  # asked in case the role's own denials close the way
        for rule in role.rules:
            if rule.level is Level.READ_WRITE:
                find = _kinds if rule.type == RESOURCE_RULES else _urls
                if writable := ", ".join(find(rule, scope)):
                    message = (
                        f"holders can raise their own access by writing {writable}; "
                        "narrow the rule, or keep the role for administrators"
                    )
                    yield context.about(rule, "escalation", message)


def _kinds(rule: Rule, scope: Scope) -> Iterator[str]:
    if _GROUPS.isdisjoint(rule.groups):
        return
    namespace = scope_of(rule.role)
    for kind in KINDS:
        if (
            ("*" in rule.resources or kind.plural in rule.resources)
            and any(entry in rule.groups for entry in groups_covering(f"{kind.group}/v1"))
            and not (namespace and is_cluster_wide(_NO_KINDS, kind.group, kind.plural))
            and not scope.resources.find(kind.group, "v1", [kind.plural]).denied
        ):
            yield kind.plural


def _urls(rule: Rule, scope: Scope) -> Iterator[str]:
    if scope_of(rule.role) is None:  # these requests have no namespace
        open_urls = [url for url in _reached(rule.path) if not scope.urls.find(rule_segments(url)).denied]
        yield from [url for url in open_urls if "/admin/" in url][:1]
        yield from [url for url in open_urls if "/admin/" not in url][:1]


@lru_cache(4096)
def _reached(path: str) -> tuple[str, ...]:
    # The last catches another version's restore.
    own = [path.replace("**", "*"), path.removesuffix("/**"), path.replace("**", "restore/*")]
    return (*(url for url in _URLS if path in paths_covering(url)), *filter(_is_powerful, own))
