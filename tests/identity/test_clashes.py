"""Two writers at once, as the operator and the console can be."""

import asyncio

from rolekeeper.keycloak import ldap
from rolekeeper.keycloak.groups import groups_of, join_group, leave_groups
from rolekeeper.keycloak.realm import Credentials, Realm
from testbed.keycloak_server import OPERATOR


def test_both_of_two_equal_writes_succeed(keycloak):
    keycloak.create(users=[{"username": "ann", "enabled": True}], groups=[{"name": "noc"}])
    (ann,), (noc,) = (keycloak.admin("GET", collection)[1] for collection in ("users", "groups"))

    async def twice(write):
        await asyncio.gather(write(), write())

    async def clash(realm):
        for _ in range(10):
            await twice(lambda: join_group(realm, ann, noc))
            assert list(await groups_of(realm, ann)) == ["/noc"]
            await twice(lambda: leave_groups(realm, ann, [noc]))
            assert await groups_of(realm, ann) == {}
        uuid = await ldap.create_component(realm, "corp", "ldap", {"editMode": "READ_ONLY"})
        for _ in range(10):
            await ldap.update_component(realm, await realm.get("components", uuid), {"enabled": "true"})
            older = await realm.get("components", uuid)
            assert ldap.config_of(older)["enabled"] == "true"
            await twice(lambda older=older: ldap.switch_off(realm, older))
            await ldap.update_component(realm, older, {"pagination": "true"})
            now = ldap.config_of(await realm.get("components", uuid))
            assert now.items() >= {"enabled": "false", "editMode": "READ_ONLY", "pagination": "true"}.items()

    async def connected():
        realm = Realm(keycloak.url, keycloak.realm, Credentials.of(OPERATOR))
        try:
            await clash(realm)
        finally:
            await realm.close()

    asyncio.run(connected())
