"""Random revocations while the realm and the directory are in a bad way. SOAK_SEED picks another run."""

import os
from contextlib import ExitStack, contextmanager
from random import Random

from testbed.directory import GROUPS, SUFFIX
from testbed.objects import identity
from testbed.site import PASSWORD, password_secret, user
from testbed.wait import eventually

SEED = int(os.environ.get("SOAK_SEED", "1"))


class Faults:
    """Each is a block during which access is revoked."""

    def __init__(self, site, directory):
        self.site, self.directory = site, directory
        self.of_the_realm = [self.required_attribute, self.refused_client, self.refused_updates]
        self.of_the_directory = [
            self.mistyped_user_dn,
            self.mistyped_group_dn,
            self.mistyped_filter,
            self.down,
        ]

    @contextmanager
    def required_attribute(self):
        profile = self.site.admin("GET", "users/profile")
        self.site.require_attribute("badge")
        yield
        self.site.admin("PUT", "users/profile", profile)

    @contextmanager
    def refused_client(self):
        self.site.operator.stop()
        self.site.start(redirectUris=["https://eda.example.com/#/login"])
        yield

    @contextmanager
    def refused_updates(self):
        front = self.site.keycloak.front
        front.refuse = lambda method, path, body: method == "PUT" and b'"enabled": false' in body and "no"
        yield
        front.refuse = lambda *_: None

    def mistyped_user_dn(self):
        return self._federation("SearchFailed", userDN=f"ou=peple,{SUFFIX}")

    def mistyped_group_dn(self):
        return self._federation("SearchFailed", groupSupport={"groupLDAPDN": f"ou=x,{GROUPS}"})

    def mistyped_filter(self):
        return self._federation("Connected", userSearchFilter="(objectClas=person)")

    @contextmanager
    def down(self):
        self.directory.stop()
        yield
        self.directory.start()

    @contextmanager
    def _federation(self, reason, **spec):
        self.site.cluster.apply(self.directory.federation("corp", **spec))
        self.site.state("Federation", "corp", reason)
        yield
        self.site.cluster.apply(self.directory.federation("corp"))


def test_each_revocation_takes_effect_or_is_reported(site, directory):
    cluster, random, faults = site.cluster, Random(SEED), Faults(site, directory)

    def member(name, **spec):
        spec = {"groups": ["noc"], **spec}
        return (
            identity("User", name, federation="corp", **spec)
            if name.startswith("fed")
            else user(name, **spec)
        )

    # By the start of a user's name: what is done to them, and whether that ends their logins.
    revocations = {
        "disabled": (lambda name: cluster.apply(member(name, enabled=False)), True),
        "deleted": (lambda name: site.delete("User", name), True),
        "ungrouped": (lambda name: cluster.apply(member(name, groups=[])), False),
        "fed-deleted": (lambda name: site.delete("User", name), False),
        "fed-ungrouped": (lambda name: cluster.apply(member(name, groups=[])), False),
    }
    rounds = [[f"{how}.{number}" for how in revocations] for number in range(len(faults.of_the_directory))]
    everyone = [name for names in rounds for name in names]
    directory.add_users([name for name in everyone if name.startswith("fed")], PASSWORD)
    cluster.apply(password_secret(), directory.bind_secret(), directory.federation("corp"))
    cluster.apply(identity("UserGroup", "noc"), *map(member, everyone))
    site.start()
    for name in everyone:
        site.state("User", name, "Synced")
    sessions = {
        name: [site.session(name, scope=s) for s in ("openid", "offline_access")] for name in everyone
    }

    def holds_nothing(name):
        status, answer = site.keycloak.login(name, PASSWORD)
        tokens = [site.keycloak.claims(answer).get("groups") if status == 200 else None]
        return not any([*tokens, *(renew() for renew in sessions[name])])

    def logs_in_against_orders(name):
        return revocations[name.partition(".")[0]][1] and site.can_log_in(name)

    def is_reported(name):
        return any(event["involvedObject"]["name"] == name for event in cluster.events("NotRevoked"))

    in_the_realm = random.sample([*faults.of_the_realm, random.choice(faults.of_the_realm)], len(rounds))
    in_the_directory = random.sample(faults.of_the_directory, len(rounds))
    for names, *both in zip(rounds, in_the_realm, in_the_directory, strict=True):
        assert all(renew() == ["/noc"] for name in names for renew in sessions[name])
        with ExitStack() as stack:
            for fault in random.sample(both, 2):
                stack.enter_context(fault())
            for name in random.sample(names, len(names)):
                revocations[name.partition(".")[0]][0](name)
            for name in names:
                eventually(
                    lambda n=name: holds_nothing(n) and (is_reported(n) or not logs_in_against_orders(n))
                )
        site.state("Federation", "corp", "Connected")
        for name in names:
            eventually(lambda n=name: holds_nothing(n) and not logs_in_against_orders(n))
        assert all(site.token_groups(name) == [] for name in names if "ungrouped" in name)
    eventually(lambda: site.operator.metric("rolekeeper_revocations_pending") == 0)
    site.assert_untold(PASSWORD)
