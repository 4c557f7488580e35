"""Federation: Keycloak's LDAP provider, and proof that it works."""

from rolekeeper.api.claims import Claim
from rolekeeper.api.federations import MAX_FEDERATIONS, FederationSpec
from rolekeeper.api.groups import federation_path
from rolekeeper.api.names import ADMIN_USER, FEDERATIONS_GROUP, Json
from rolekeeper.controllers.base import Controller
from rolekeeper.controllers.claims import mirror_claims
from rolekeeper.controllers.identity.converger import Converger, Shared
from rolekeeper.controllers.identity.job import Job, Unmet, stall, wait
from rolekeeper.controllers.identity.ledger import Entry, Ledger
from rolekeeper.controllers.outcome import Outcome, State
from rolekeeper.keycloak import ldap
from rolekeeper.keycloak.diagnosis import BIND_FAILURE, explain
from rolekeeper.keycloak.groups import ensure_group, federation_root
from rolekeeper.keycloak.ldap_config import (
    DEFAULTED_FIELDS,
    Config,
    declared_fields,
    mapper_config,
    provider_config,
)
from rolekeeper.keycloak.realm import Realm
from rolekeeper.keycloak.users import find_user
from rolekeeper.kube.resources import FEDERATIONS
from rolekeeper.kube.secrets import Credential, read_credential, trusted_pem

# Each refused bind may count towards locking the directory's account.
_RETRY_REFUSED_BIND_SECONDS = 300
_RETRY_UNREACHABLE_SECONDS = 10


class Federations(Converger[FederationSpec]):
    name = "federations"

    def __init__(self, shared: Shared, truststore: Controller) -> None:
        super().__init__(shared, mirror_claims(shared.context, FEDERATIONS, FederationSpec))
        self._truststore = truststore
        self._trust = truststore.outcome
        self._synced: dict[str, Config] = {}  # by provider id: the mapper whose groups were imported
        truststore.after_each_pass(self._truststore_looked)

    def _truststore_looked(self) -> None:
        if self._trust != self._truststore.outcome:
            self._trust = self._truststore.outcome
            self.redo(lambda outcome: outcome.reason != "BindRefused")

    def turned_away(self, claims: list[Claim[FederationSpec]]) -> dict[Claim[FederationSpec], Outcome]:
        older = ", ".join(claim.name for claim in claims[:MAX_FEDERATIONS])
        why = f"at most {MAX_FEDERATIONS} Federations count, and these are older: {older}"
        return dict.fromkeys(claims[MAX_FEDERATIONS:], Outcome(State.STALLED, "TooMany", why))

    async def converge(self, job: Job[FederationSpec]) -> Outcome:
        provider = await ldap.find_provider(job.realm, job.target)
        entry = Entry(fields=sorted(DEFAULTED_FIELDS))
        if provider:
            entry = job.own(job.may_manage(provider, f"an LDAP provider {job.target}", adopt=job.spec.adopt))
            if job.spec.enabled is False and ldap.differs(provider, {"enabled": "false"}):
                await ldap.update_component(job.realm, provider, {"enabled": "false"})  # needs no Secret
        entry.fields = sorted({*entry.fields, *declared_fields(job.spec)})
        password = await self._bind_password(job.spec)
        provider = await self._write_provider(job, provider, entry, password)
        async with job.realm.exclusively:
            mapper = await self._write_group_mapper(job, provider["id"], entry)

        if ldap.config_of(provider).get("enabled") == "false":
            if job.spec.enabled is None:
                raise stall(
                    "Disabled", "the provider was turned off in Keycloak: set enabled: true to undo that"
                )
            return Outcome(State.READY, "Disabled", "its users cannot log in")
        await self._prove(job, provider, password)
        if mapper and self._synced.get(provider["id"]) != mapper:
            await ldap.sync_groups(job.realm, provider["id"])
            self._synced[provider["id"]] = mapper
        return Outcome(State.READY, "Connected", f"Keycloak connected and bound to {job.spec.url}")

    async def release(self, realm: Realm, ledger: Ledger, target: str, entry: Entry) -> None:
        provider = (
            await realm.find("components", entry.id) if entry.id else await ldap.find_provider(realm, target)
        )
        if entry.deletion_policy == "Delete":
            if provider:
                await realm.delete("components", provider["id"])
            if root := await federation_root(realm, target):
                await realm.delete("groups", root["id"])
        elif provider:
            await ldap.update_component(realm, provider, {"enabled": "false"})

    async def _bind_password(self, spec: FederationSpec) -> Credential:
        if spec.auth is None:
            return Credential("", "")
        reference = spec.auth.bind_credential.secret_ref
        return await read_credential(self.kube, self.settings.base_namespace, reference, "ldap-bind")

    async def _write_provider(
        self, job: Job[FederationSpec], provider: Json | None, entry: Entry, password: Credential
    ) -> Json:
        realm, config = job.realm, provider_config(job.spec, entry.fields)
        secret = {"bindCredential": password.value}
        if provider is None:
            # Once a directory has a user of that name, Keycloak would refuse to make the local one.
            admin = job.ledger.entries("User").get(ADMIN_USER)
            if not (admin and admin.id) and await find_user(realm, ADMIN_USER) is None:
                raise wait("AdminMissing", f"waiting for the local user {ADMIN_USER} to be created first")
            # Uncached, so that leaving a directory's group counts from the next token on.
            new = {"enabled": "true", "cachePolicy": "NO_CACHE", **config, **secret}
            await job.create(entry, lambda: ldap.create_component(realm, job.target, "ldap", new))
        # The password reads back as stars, so the ledger says which one was sent.
        elif ldap.differs(provider, config) or (entry.credential or "") != password.version:
            await ldap.update_component(realm, provider, config | secret)
        else:
            return provider
        entry.credential = password.version or None
        written: Json = await realm.get("components", entry.id or "")
        await _follow_username_attribute(realm, written)
        return written

    async def _write_group_mapper(
        self, job: Job[FederationSpec], provider_id: str, entry: Entry
    ) -> Config | None:
        realm, path = job.realm, federation_path(job.target)
        found = await ldap.mappers(realm, provider_id, ldap.GROUP_MAPPER)
        found.sort(key=lambda mapper: mapper["name"] != ldap.OUR_GROUP_MAPPER)
        config = mapper_config(job.target, job.spec, entry.fields if found else DEFAULTED_FIELDS)
        if config:
            await ensure_group(realm, job.target, await ensure_group(realm, FEDERATIONS_GROUP))
            if not found:
                await ldap.create_component(
                    realm, ldap.OUR_GROUP_MAPPER, ldap.GROUP_MAPPER, config, provider_id
                )
            elif (ours := found.pop(0))["name"] != ldap.OUR_GROUP_MAPPER or ldap.differs(ours, config):
                await ldap.update_component(realm, {**ours, "name": ldap.OUR_GROUP_MAPPER}, config)
        elif found and found[0]["name"] == ldap.OUR_GROUP_MAPPER:
            await realm.delete("components", found.pop(0)["id"])
        if unsafe := [mapper["name"] for mapper in found if ldap.differs(mapper, {"groups.path": path})]:
            why = f"its mapper {unsafe[0]} puts groups outside {path}, where they can pass for local ones"
            raise stall("UnsafeGroupMapper", f"{why}: remove it in Keycloak")
        return config

    async def _prove(self, job: Job[FederationSpec], provider: Json, password: Credential) -> None:
        """With the password that Keycloak has stored, since that is the one that logins use."""
        realm, config = job.realm, ldap.config_of(provider)
        failure = await ldap.failure_of(realm, "testAuthentication", config, provider["id"])
        if failure == BIND_FAILURE:
            secret = {"bindCredential": password.value}
            failure = await ldap.failure_of(realm, "testAuthentication", config | secret)
            if failure is None:
                await ldap.update_component(realm, provider, secret)
        if failure is None:
            return
        pem = await trusted_pem(self.kube, self.settings.base_namespace)
        start_tls = config.get("startTls") == "true"
        is_tls, why = await explain(failure, job.spec.url, start_tls=start_tls, trusted_pem=pem)
        if failure == BIND_FAILURE:
            raise Unmet(State.STALLED, "BindRefused", why, _RETRY_REFUSED_BIND_SECONDS)
        if is_tls and self._trust.reason == "RollingOut":
            raise wait("TLSFailed", f"Keycloak is being restarted with a new truststore; so far, {why}")
        again_in = min(_RETRY_UNREACHABLE_SECONDS, self.settings.keycloak_resync)
        raise Unmet(State.STALLED, "TLSFailed" if is_tls else "ConnectionFailed", why, again_in)


async def _follow_username_attribute(realm: Realm, provider: Json) -> None:
    """Keycloak copies the attribute into a mapper when the provider is made, and never again."""
    wanted = {"ldap.attribute": ldap.config_of(provider)["usernameLDAPAttribute"]}
    for mapper in await ldap.mappers(realm, provider["id"], "user-attribute-ldap-mapper"):
        if mapper["name"] == "username" and ldap.differs(mapper, wanted):
            await ldap.update_component(realm, mapper, wanted)
