"""What a help desk can and cannot do. Two long tests, since their servers are slow to start."""

from collections import Counter
from contextlib import contextmanager
from random import Random

from rolekeeper.kube.resources import CLUSTER_ROLES, CRDS
from testbed import scanning_model
from testbed.admin_api import provider_body, role_body, roles_path, user_body
from testbed.cache import create, read_cache
from testbed.objects import identity, secret
from testbed.roles import resource, role, table, url
from testbed.site import PASSWORD
from testbed.wait import eventually

LEAST_ROLES = ("manage-users", "manage-realm", "view-clients")
ADMINISTERS = url("/core/admin/**", "readWrite")
ALARMS, SECRETS = url("/core/alarm/**"), url("/secret/**", "readWrite")
NO_ALARMS, NO_SECRETS = url("/core/alarm/**", "none"), url("/secret/**", "none")
NEW_PASSWORD = "second-Pa55word-of-a-user"
FULL = "needs full access"


class Office:
    """Its console has a Keycloak account of its own, with the least roles. `helen` is the help desk."""

    def __init__(self, site):
        self.site, self.users, self.groups = site, {}, {}
        login = {"clientId": "own-account", "clientSecret": "own-secret", "realm": site.keycloak.realm}
        site.cluster.apply(secret("own-account", **login))
        site.open(keycloakSecret="own-account")
        client = {"clientId": "own-account", "secret": "own-secret", "serviceAccountsEnabled": True}
        site.admin("POST", "clients", client)
        account = site.admin("GET", f"clients/{self.client('own-account')}/service-account-user")
        self.users |= {"console": account["id"], "admin": site.user("admin")["id"]}
        self.make_administrator(f"users/{account['id']}", *LEAST_ROLES)
        self.root = site.root
        site.cluster.ensure_namespace("lab")

    def add(self, roles=(), groups=(), users=()):
        """Each is a dict, of what the named thing has."""
        for name, rules in dict(roles).items():
            self.root.add_role(name, *rules)
        for name, held in dict(groups).items():
            self.groups[name] = self.root.add_group(name, *held)
        for name, joined in dict(users).items():
            self.users[name] = self.root.add_user(name, *map(self.groups.get, joined))

    def user(self, name):
        return f"users/{self.users[name]}"

    def group(self, name):
        return f"groups/{self.groups[name]}"

    def client(self, name):
        return self.site.admin("GET", f"clients?clientId={name}")[0]["id"]

    def make_administrator(self, holder, *names):
        self.site.admin(
            "POST",
            f"{holder}/role-mappings/clients/{self.client('realm-management')}",
            self.administrative(*names),
        )

    def administrative(self, *names):
        client = self.client("realm-management")
        return [self.site.admin("GET", f"clients/{client}/roles/{name}") for name in names]

    def realm_role(self, name, *parts):
        self.site.admin("POST", "roles", {"name": name})
        if parts:
            self.site.admin("POST", f"roles/{name}/composites", list(parts))
        return self.site.admin("GET", f"roles/{name}")

    def map(self, holder, *realm_roles):
        self.site.admin("POST", f"{holder}/role-mappings/realm", list(realm_roles))

    def subgroup(self, parent, name):
        self.site.admin("POST", f"{self.group(parent)}/children", {"name": name})
        self.groups[name] = self.site.group(f"/{parent}/{name}")["id"]

    def restart(self, **console):
        assert self.site.console.stop() == 0
        self.site.values["console"] |= console
        self.site.start_console()

    def refused(self, why, method, path, body=None, caller=None):
        """The example in the answer. `why` is a part of its message."""
        answer = (caller or self.helen).send(method, path, body)
        assert answer.status == 403, (method, path, answer.status, answer.body)
        assert answer.body["type"] == "Escalation", answer.body
        assert why in answer.body["message"], answer.body
        return answer.body["example"]

    def cannot_reset(self, name, why, caller=None):
        return self.refused(why, "PUT", f"{self.user(name)}/resetpassword", {"value": NEW_PASSWORD}, caller)

    def can_reset(self, name, caller=None):
        (caller or self.helen)("PUT", f"{self.user(name)}/resetpassword?dryRun=true", {"value": NEW_PASSWORD})

    def cannot_join(self, group, why):
        self.refused(why, "POST", f"{self.user('colleague')}/groups", [self.groups[group]])

    @contextmanager
    def unchanged(self):
        """Neither Keycloak nor Kubernetes is so much as asked to change anything."""

        def writes():
            cache = read_cache(self.site.cluster)
            return self.site.writes(), cache["roles"], cache["groups"]

        before = writes()
        yield
        assert writes() == before


def test_a_help_desk(site, directory):
    office = Office(site)
    office.add(
        roles={
            "desk": [ADMINISTERS, ALARMS],
            "alarms": [ALARMS],
            "secrets": [SECRETS],
            "no-secrets": [NO_SECRETS],
            "no-alarms": [NO_ALARMS],
        },
        groups={"desk": ["desk"], "staff": ["alarms"], "strong": ["secrets"], "curbed": ["no-secrets"]},
        users={
            "helen": ["desk"],
            "colleague": ["staff"],
            "boss": ["staff", "strong"],
            "intern": ["strong", "curbed"],
        },
    )
    office.helen = site.log_in("helen")
    it_does_its_job(office)
    with office.unchanged():
        it_cannot_touch_its_betters(office)
        it_cannot_join_a_stronger_group(office)
        it_cannot_widen_a_role(office)
    it_cannot_shed_a_denial(office)
    it_cannot_lock_out_its_betters(office)
    a_role_that_is_not_in_force_could_be_anything(office)
    what_every_new_user_gets_counts(office)
    realm_roles_count(office)
    keycloaks_administrators_need_full_access(office)
    a_directorys_groups_count(office, directory)
    settings_need_full_access(office, directory)
    the_caller_is_judged_as_they_are_now(office)
    office.restart(trustRealmRoles=True)
    trusted_realm_roles_count_for_the_caller_too(office)
    office.restart(preventEscalation=False)
    only_the_url_rules_are_left(office)
    site.assert_untold(PASSWORD, NEW_PASSWORD, "own-secret")


def it_does_its_job(office):
    helen, site, colleague = office.helen, office.site, office.user("colleague")
    helen("PUT", f"{colleague}/resetpassword", {"value": NEW_PASSWORD, "temporary": False})
    site.log_in("colleague", NEW_PASSWORD)
    (session,) = helen("GET", f"{colleague}/sessions")
    helen("DELETE", f"sessions/{session['id']}")
    helen("PUT", colleague, {"email": "other@example.com"})
    helen("POST", f"{colleague}/unlock")
    helen("POST", f"{colleague}/logout")
    helen.add_role("lab:night", url("/core/alarm/night"))
    night = helen.add_group("night", "lab:night", "desk")
    new = helen.add_user("new", night)
    assert site.token_groups("new") == ["/night"]
    for path in (f"users/{new}", f"groups/{night}", "namespaces/lab/roles/night"):
        helen("DELETE", path)
    office.can_reset("intern")  # whose denial cancels their grant


def it_cannot_touch_its_betters(office):
    (session,) = office.helen("GET", f"{office.user('admin')}/sessions")
    office.refused("all that admin holds", "DELETE", f"sessions/{session['id']}")
    for name in ("admin", "boss"):
        user, staff = office.user(name), [office.groups["staff"]]
        for method, path, body in (
            ("PUT", f"{user}/resetpassword", {"value": NEW_PASSWORD}),
            ("PUT", f"{user}/resetpassword?dryRun=true", {"value": NEW_PASSWORD}),
            ("PUT", f"{user}/actionemails", ["UPDATE_PASSWORD"]),
            ("PUT", user, {"email": "helen2@example.com"}),
            ("PUT", user, {"password": NEW_PASSWORD}),
            ("PUT", user, {"enabled": False}),
            ("POST", f"{user}/logout", None),
            ("POST", f"{user}/unlock", None),
            ("DELETE", f"{user}/groups", staff),
            ("DELETE", user, None),
        ):
            office.refused(f"all that {name} holds", method, path, body)
    assert office.cannot_reset("boss", "readWrite on the url /secret, and you have none") == {
        "question": {"type": "url", "path": "/secret"},
        "needs": "readWrite",
        "has": "none",
    }


def it_cannot_join_a_stronger_group(office):
    helen, group, groups = office.user("helen"), office.group("strong"), office.groups
    both = [groups["desk"], groups["strong"]]
    for method, path, body in (
        ("POST", f"{helen}/groups", [groups["strong"]]),
        ("PUT", f"{helen}/groups", both),
        ("PUT", helen, {"groups": both}),
        ("PUT", f"{group}/{helen}", {}),
        ("POST", f"{group}/users", {"userID": office.users["helen"]}),
        ("PUT", group, {"users": ["boss", "intern", "helen"]}),
        ("POST", "users", user_body("puppet", groups=both)),
        # The denial could be left by someone who took it for harmless.
        ("POST", "users", user_body("puppet", groups=[groups["curbed"], groups["strong"]])),
    ):
        office.refused("all that /strong holds", method, path, body)
    office.groups["system-administrator"] = office.site.group("/system-administrator")["id"]
    office.cannot_join("system-administrator", "all that /system-administrator holds")


def it_cannot_widen_a_role(office):
    desk = office.group("desk")
    for method, path, body in (
        ("PUT", "roles/desk", role_body("desk", ADMINISTERS, url("/core/alarm/**", "readWrite"))),
        ("PUT", "roles/desk", role_body("desk", ADMINISTERS, ALARMS) | {"coreAccessItems": ["a/b"]}),
        ("PUT", "roles/alarms", role_body("alarms", ALARMS, table(".a"))),
        ("POST", "roles", role_body("new", SECRETS)),
        ("POST", "namespaces/lab/roles", role_body("new", resource("a.io", "boxes"))),
        ("POST", f"{desk}/roles", ["secrets"]),
        ("PUT", f"{desk}/roles", ["system-administrator"]),
        ("PUT", desk, {"roles": ["desk", "secrets"]}),
        ("POST", "groups", {"name": "mine", "roles": ["secrets"], "users": ["helen"]}),
    ):
        office.refused("this would give", method, path, body)


def it_cannot_shed_a_denial(office):
    office.add(roles={"spare-denial": [NO_SECRETS]}, users={"carl": ["desk", "strong", "curbed"]})
    carl, curbed, groups = office.site.log_in("carl"), office.group("curbed"), office.groups
    with office.unchanged():
        for caller, name in ((carl, "carl"), (office.helen, "intern")):
            user = office.user(name)
            for method, path, body in (
                ("DELETE", f"{user}/groups", [groups["curbed"]]),
                ("PUT", f"{user}/groups", [groups["desk"], groups["strong"]]),
                ("PUT", user, {"groups": [groups["desk"], groups["strong"]]}),
                ("DELETE", f"{curbed}/{user}", None),
                ("PUT", curbed, {"users": []}),
                ("DELETE", curbed, None),
                ("DELETE", f"{curbed}/roles", ["no-secrets"]),
                ("PUT", f"{curbed}/roles", ["alarms"]),
                ("PUT", "roles/no-secrets", role_body("no-secrets")),
                ("PUT", "roles/no-secrets", role_body("no-secrets", url("/secret/*", "none"))),
                ("DELETE", "roles/no-secrets", None),
                ("DELETE", "roles/spare-denial", None),
                ("POST", "users", user_body("puppet", groups=[groups["strong"]])),
            ):
                example = office.refused("/secret", method, path, body, caller)
                assert example["has"] == ("denied" if caller is carl else "none")
    # With the highest level there, a denial is the caller's to lift.
    office.helen.add_role("no-admin", url("/core/admin/users", "none"))
    office.helen("DELETE", "roles/no-admin")
    office.refused("you have read", "PUT", "roles/no-alarms", role_body("no-alarms"))


def it_cannot_lock_out_its_betters(office):
    office.add(groups={"mixed": ["alarms", "secrets"], "juniors": []})
    create(office.site.cluster, identity("User", "chief", groups=["strong", "planned"], enabled=True))
    office.site.state("User", "chief", "GroupMissing")
    helen, boss = office.helen, "all that boss holds"
    for why, method, path, body in (
        (boss, "POST", f"{office.group('staff')}/roles", ["no-secrets"]),
        (boss, "POST", f"{office.user('boss')}/groups", [office.groups["curbed"]]),
        (boss, "POST", "groups", {"name": "trap", "roles": ["no-secrets"], "users": ["boss"]}),
        (boss, "PUT", office.group("juniors"), {"roles": ["no-secrets"], "users": ["boss"]}),
        (boss, "DELETE", f"{office.group('staff')}/{office.user('boss')}", None),
        ("the User chief", "POST", "groups", {"name": "planned", "roles": ["no-secrets"]}),
        ("narrowing the group /mixed", "PUT", "roles/alarms", role_body("alarms")),
        ("narrowing the group /mixed", "DELETE", f"{office.group('mixed')}/roles", ["alarms"]),
        ("narrowing the role secrets", "PUT", "roles/secrets", role_body("secrets")),
        ("all that /strong holds", "DELETE", office.group("strong"), None),
    ):
        office.refused(why, method, path, body)
    office.root("DELETE", office.group("mixed"))
    office.refused(boss, "PUT", "roles/alarms", role_body("alarms", ALARMS, NO_SECRETS))
    helen("PUT", office.group("juniors"), {"users": ["colleague"]})
    helen("POST", f"{office.group('juniors')}/roles?dryRun=true", ["no-secrets"])

    office.root("PUT", office.user("boss"), {"enabled": False})
    office.cannot_reset("boss", boss)
    office.refused(boss, "PUT", office.user("boss"), {"enabled": True})
    office.root("PUT", office.user("boss"), {"enabled": True})


def a_role_that_is_not_in_force_could_be_anything(office):
    site, cluster = office.site, office.site.cluster
    office.refused("does not exist yet", "POST", f"{office.group('desk')}/roles", ["future"])
    office.refused("does not exist yet", "POST", "groups", {"name": "early", "roles": ["lab:future"]})
    office.add(groups={"waiting": ["future"]})
    office.cannot_join("waiting", "does not exist yet")

    # EDA's own CRDs would take this role. Its denial cannot be read, and so covers every URL.
    misspelt = role("misspelt", url("/a/*/b", "none"))
    field = (
        "/spec/versions/0/schema/openAPIV3Schema/properties/spec/properties/urlRules/items/properties/path"
    )
    lax = [{"op": "replace", "path": field, "value": {"type": "string", "maxLength": 512}}]
    crd = CRDS.path(name=f"{CLUSTER_ROLES.plural}.{CLUSTER_ROLES.group}")
    assert cluster.request("PATCH", crd, lax, "application/json-patch+json")[0] == 200
    eventually(lambda: cluster.request("POST", CLUSTER_ROLES.path(cluster.namespace), misspelt)[0] == 201)
    create(cluster, identity("UserGroup", "closed", roles=["future"], onMissingRole="Deny"))
    eventually(lambda: "status" in office.root("GET", "roles/misspelt"))
    site.state("UserGroup", "closed", "RoleMissing")
    office.groups["closed"] = site.group("/closed")["id"]
    office.add(
        groups={"faulty": ["misspelt"]}, users={"fay": ["strong", "faulty"], "cleo": ["strong", "closed"]}
    )
    office.refused("not in force", "POST", f"{office.group('juniors')}/roles", ["misspelt"])
    office.cannot_join("faulty", "not in force")
    office.cannot_reset("fay", "whose role misspelt is not in force")
    office.cannot_reset("cleo", "whose role future is not in force")
    office.refused("this would give", "POST", "roles", role_body("future"))


def what_every_new_user_gets_counts(office):
    site, creation = office.site, ("POST", "users?dryRun=true", user_body("puppet"))
    for group, why in (("strong", "all that /strong holds"), ("waiting", "does not exist yet")):
        site.admin("PUT", f"default-groups/{office.groups[group]}", {})
        office.refused(why, *creation)
        site.admin("DELETE", f"default-groups/{office.groups[group]}")
    office.secrets = office.realm_role("edarole_secrets")
    office.bundle = office.realm_role("outer", office.realm_role("inner", office.secrets))
    defaults = f"roles/default-roles-{site.keycloak.realm}/composites"
    for given, why in (
        (office.bundle, "all that a new user such as puppet holds"),
        (office.realm_role("edarole_later"), "does not exist yet"),
        (*office.administrative("view-users"), "administrative roles"),
    ):
        site.admin("POST", defaults, [given])
        office.refused(why, *creation)
        site.admin("DELETE", defaults, [given])
    office.helen(*creation)


def realm_roles_count(office):
    """Even where we do not trust them, since EDA does."""
    office.denial = office.realm_role("edarole_no-secrets")
    office.add(roles={"minor": [ALARMS]}, groups={"parent": [], "realm-curbed": []})
    office.subgroup("parent", "child")
    office.add(users={"direct": [], "nested": [], "heir": ["child"], "masked": ["strong", "realm-curbed"]})
    office.map(office.user("direct"), office.secrets)
    office.map(office.user("nested"), office.bundle)
    office.map(office.group("parent"), office.bundle, office.realm_role("edarole_minor"))
    office.map(office.group("realm-curbed"), office.denial)
    realm_roles_of_others_count(office)
    office.cannot_reset("masked", "/secret")  # our authorizer ignores that denial

    office.add(users={"rita": ["desk"]})
    office.map(office.user("rita"), office.bundle)
    office.rita = office.site.log_in("rita")
    office.cannot_reset("boss", "/secret", office.rita)


def realm_roles_of_others_count(office):
    for name in ("direct", "nested", "heir"):
        office.cannot_reset(name, "/secret")
    for name in ("parent", "child"):
        office.cannot_join(name, "/secret")
    office.refused("lifts a denial", "DELETE", office.group("realm-curbed"))
    office.refused("all that /parent holds", "PUT", "roles/minor", role_body("minor"))
    office.refused("realm role edarole_minor", "PUT", "roles/minor", role_body("minor", ALARMS, NO_SECRETS))
    office.refused("realm role edarole_later", "POST", "roles", role_body("later", NO_SECRETS))


def trusted_realm_roles_count_for_the_caller_too(office):
    realm_roles_of_others_count(office)
    office.can_reset("masked")
    office.refused("lifts a denial", "DELETE", f"{office.group('realm-curbed')}/{office.user('masked')}")
    office.can_reset("boss", office.rita)
    office.map(office.user("rita"), office.denial)
    office.cannot_reset("boss", "you are denied it", office.rita)


def keycloaks_administrators_need_full_access(office):
    office.add(groups={"keepers": ["alarms"]})
    office.subgroup("keepers", "deputies")
    office.add(users={"keeper": [], "deputy": ["deputies"], "wrapped": []})
    office.make_administrator(office.user("keeper"), "impersonation")
    office.make_administrator(office.group("keepers"), "manage-users")
    office.map(office.user("wrapped"), office.realm_role("wrapper", *office.administrative("realm-admin")))
    why, keepers = "administrative roles", office.group("keepers")
    with office.unchanged():
        for name in ("keeper", "deputy", "wrapped", "console"):
            office.cannot_reset(name, why)
        for name in ("keepers", "deputies"):
            office.cannot_join(name, why)
        office.refused(why, "POST", "users", user_body("puppet", groups=[office.groups["deputies"]]))
        office.refused(why, "PUT", keepers, {"description": "Mine"})
        office.refused(why, "DELETE", office.group("deputies"))
        office.refused(why, "PUT", "roles/alarms", role_body("alarms"))
    office.can_reset("keeper", office.root)


def a_directorys_groups_count(office, directory):
    root, helen = office.root, office.helen
    directory.add_users(["dora", "eve"], "own")
    directory.add_group("chiefs", "dora")
    directory.add_group("clerks", "eve")
    office.provider = root("POST", "federationproviders", provider_body(directory))
    office.add(roles={"clerical": [ALARMS]}, groups={"shared": []})
    for name, held in (("chiefs", "secrets"), ("clerks", "clerical")):
        office.groups[name] = root.group(f"/federations/corp/{name}")["uuid"]
        root("PUT", f"{office.group(name)}/roles", [held])
    office.users |= {name: root.user(name)["uuid"] for name in ("dora", "eve")}
    root("POST", f"{office.user('dora')}/groups", [office.groups["shared"]])
    against_dora = (
        ("POST", f"{office.user('dora')}/logout"),
        ("POST", f"{office.user('dora')}/groups", [office.groups["curbed"]]),
        ("DELETE", office.user("dora")),
        ("POST", f"{office.group('shared')}/roles", ["no-secrets"]),
    )
    for call in against_dora:
        office.refused("all that dora holds", *call)
    helen("POST", f"{office.user('eve')}/groups", [office.groups["staff"]])
    office.refused("the directory chooses", "POST", f"{office.group('clerks')}/roles", ["no-secrets"])
    helen("PUT", "roles/clerical?dryRun=true", role_body("clerical"))
    office.map(office.group("clerks"), office.secrets)
    office.refused("all that /federations/corp/clerks holds", "PUT", "roles/clerical", role_body("clerical"))

    directory.stop()
    for call in against_dora:
        office.refused("cannot be read from the directory", *call)
    directory.start()


def settings_need_full_access(office, directory):
    provider, path = office.provider, f"federationproviders/{office.provider['uuid']}"
    # All that an administrator has, but for the core access items.
    everything = [url("/**", "readWrite"), table(".**"), resource("*", "*", "readWrite")]
    office.add({"almost": everything}, {"almost": ["almost"]}, {"alma": ["almost"]})
    alma = office.site.log_in("alma")
    calls = (
        ("POST", "federationproviders", provider_body(directory, "mine")),
        ("PUT", path, provider | {"userSearchFilter": "(uid=eve)"}),
        ("DELETE", path, None),
        ("POST", "federationprovidertest", {"action": "connection", "url": directory.url}),
        ("PUT", "passwordpolicy", {"length": 9}),
    )
    for call in calls:
        office.refused(FULL, *call)
        office.refused("the core item", *call, alma)
    office.root("PUT", "roles/almost", role_body("almost", *everything) | {"coreAccessItems": ["*"]})
    for call in calls[-2:]:
        alma(*call)


def the_caller_is_judged_as_they_are_now(office):
    office.add(users={"dan": ["desk", "strong"]})
    site, dan = office.site, office.site.log_in("dan")
    logout = ("POST", f"{office.user('colleague')}/logout")
    office.can_reset("boss", dan)
    site.membership("PUT", "dan", "/curbed")
    office.cannot_reset("boss", "you are denied it", dan)
    site.membership("DELETE", "dan", "/curbed")
    site.membership("DELETE", "dan", "/strong")
    office.cannot_reset("boss", "you have none", dan)
    dan(*logout)
    site.edit_user("dan", enabled=False)
    dan.refused(401, "LoggedOut", *logout)
    site.edit_user("dan", enabled=True)
    site.membership("DELETE", "dan", "/desk")
    dan.refused(403, "Forbidden", *logout)
    office.dan = dan


def only_the_url_rules_are_left(office):
    helen = office.helen
    office.can_reset("admin")
    helen("PUT", "passwordpolicy?dryRun=true", {"length": 10})
    helen("PUT", "roles/desk", role_body("desk", ADMINISTERS, SECRETS))
    helen("POST", f"{office.user('helen')}/groups", [office.groups["system-administrator"]])
    assert office.site.token_groups("helen") == ["/desk", "/system-administrator"]
    office.dan.refused(403, "Forbidden", "POST", f"{office.user('colleague')}/logout")


RANKS = {"denied": 0, "none": 0, "read": 1, "readPropose": 2, "readWrite": 3}
HERS = [f"/a/{number}" for number in range(6)]  # many, so that an accepted grant is often a new one
QUESTIONS = [
    {**question, "namespace": namespace}
    for namespace in (None, "lab")
    for question in (
        *({"type": "url", "path": path} for path in ("/a", "/a/b", "/b", *HERS)),
        *({"type": "table", "path": f".namespace.apps.cr.a_io.v1.{kind}"} for kind in ("box", "cup")),
        *(
            {"type": "gvr", "gvr": {"group": "a.io", "version": "v1", "resource": plural}}
            for plural in ("boxes", "cups")
        ),
    )
]
DESK = [ADMINISTERS, url("/a/**", "readWrite"), url("/b"), resource("a.io", "boxes", "readWrite")]
RULES = [
    *(url(path, level) for path in ("/a/**", "/a/b", "/b") for level in ("none", "read", "readWrite")),
    *(resource("a.io", name, level) for name in ("boxes", "*") for level in ("none", "read", "readWrite")),
    *(table(".namespace.apps.cr.a_io.v1.box", level) for level in ("none", "read")),
    *(url(path, level) for path in HERS for level in ("read", "readWrite")),
]
ROLES, GROUPS, USERS = ["r1", "r2", "r3", "lab:r4"], ["g1", "g2", "g3"], ["ann", "bob", "cat"]


class World:
    """As Keycloak and the published cache have it, judged with none of our code."""

    def __init__(self, site):
        cache = read_cache(site.cluster)
        objects = [role(reference, **spec) for reference, spec in cache["roles"].items()]
        self.users = {user["username"]: user for user in site.admin("GET", "users")}
        self.groups = {group["name"]: group["id"] for group in site.admin("GET", "groups")}
        self.roles, self.answers = cache["roles"].keys(), {}
        for name, user in self.users.items():
            paths = [group["path"] for group in site.admin("GET", f"users/{user['id']}/groups")]
            held = [r for path in paths for r in cache["groups"].get(path, {}).get("roles", ())]
            self.answers[name] = [scanning_model.decide(objects, {}, q | {"roles": held}) for q in QUESTIONS]

    def ranks(self, name):
        enabled = name in self.users and self.users[name]["enabled"]
        return [RANKS[answer] for answer in self.answers[name]] if enabled else [0] * len(QUESTIONS)

    def betters(self):
        """Those who, if enabled, hold something that helen lacks."""
        own = self.ranks("helen")
        return {
            name
            for name, answers in self.answers.items()
            if any(RANKS[answer] > rank for answer, rank in zip(answers, own, strict=True))
        }


def random_call(random, world):
    """Its kind, the account that it writes to, and the request. Helen never gives up her own desk."""

    def some(names, most=2):
        return random.sample(names, random.randint(0, min(most, len(names))))

    reference, name, group = random.choice(ROLES), random.choice([*USERS, "helen"]), random.choice(GROUPS)
    groups = [world.groups[name] for name in GROUPS if name in world.groups]
    members, body = [name for name in (*USERS, "helen") if name in world.users], None
    if reference not in world.roles:
        return "create", None, ("POST", roles_path(reference), role_body(reference, *some(RULES)))
    if group not in world.groups:
        body = {"name": group, "roles": some(ROLES), "users": some(members)}
        return "create", None, ("POST", "groups", body)
    if name not in world.users:
        return "create", None, ("POST", "users", user_body(name, groups=some(groups), password=None))
    user, uuid = f"users/{world.users[name]['id']}", world.groups[group]
    role_path = f"{roles_path(reference)}/{reference.rpartition(':')[2]}"
    calls = [
        ("role", None, ("PUT", role_path, role_body(reference, *some(RULES)))),
        ("role", None, ("PUT", role_path, role_body(reference, *some(RULES, 1)))),
        ("role", None, ("PUT", "roles/desk", role_body("desk", *DESK, *some(RULES, 1)))),
        ("bind", None, ("POST", f"groups/{uuid}/roles", [reference])),
        ("bind", None, (random.choice(["PUT", "DELETE"]), f"groups/{uuid}/roles", some(ROLES))),
        ("join", name, ("POST", f"{user}/groups", [uuid])),
        ("leave", name, ("DELETE", f"{user}/groups", some(groups, 3))),
        ("group", None, ("PUT", f"groups/{uuid}", {"roles": some(ROLES, 1), "users": some(members, 3)})),
        ("delete", None, ("DELETE", random.choice([role_path, f"groups/{uuid}"]), None)),
    ]
    if name != "helen":
        calls += [
            ("join", name, ("PUT", f"{user}/groups", some(groups))),
            ("account", name, ("PUT", user, {"enabled": random.random() < 0.7})),
            ("account", name, random.choice([("POST", f"{user}/logout", None), ("DELETE", user, None)])),
        ]
    return random.choice(calls)


def gained(before, after, name):
    return any(now > was for was, now in zip(before.ranks(name), after.ranks(name), strict=True))


def assert_no_escalation(before, after, target, call):
    assert target not in before.betters(), call
    for name in after.users:
        for question, was, now, own in zip(
            QUESTIONS, before.ranks(name), after.ranks(name), before.ranks("helen"), strict=True
        ):
            assert now <= max(was, own), (name, question, call)
    for name in before.betters():
        for question, was, now in zip(QUESTIONS, before.answers[name], after.answers[name], strict=True):
            assert now != "denied" or was == "denied", (name, question, call)


def test_after_any_accepted_calls_nobody_holds_anything_new_that_the_caller_lacked(site):
    office, random, seen = Office(site), Random(33), Counter()
    office.add(
        roles={"desk": DESK} | {reference: random.sample(RULES, 2) for reference in ROLES},
        groups={"desk": ["desk"]} | {name: random.sample(ROLES, 1) for name in GROUPS},
        users={"helen": ["desk"]} | {name: random.sample(GROUPS, 2) for name in USERS},
    )
    helen, world = site.log_in("helen"), World(site)
    for _ in range(180):
        kind, target, call = random_call(random, world)
        answer = helen.send(*call)
        if answer.status < 300:
            before, world = world, World(site)
            assert_no_escalation(before, world, target, call)
            seen[kind, "accepted"] += 1
            seen["gains"] += any(gained(before, world, name) for name in world.users)
            continue
        assert answer.body["type"] in ("Escalation", "RoleReferencedByGroup"), (call, answer.body)
        seen[kind, answer.body["type"]] += 1
        # An administrator does some of it for her, so that betters and denials come and go.
        if random.random() < 0.4 and call[1] != "roles/desk":
            site.root.send(*call)
            world = World(site)
    assert seen["gains"] >= 10, seen
    for kind in ("role", "bind", "join", "leave", "group", "account"):
        assert min(seen[kind, "accepted"], seen[kind, "Escalation"]) >= 4, seen
