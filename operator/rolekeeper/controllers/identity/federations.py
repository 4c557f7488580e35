"""Federation: Keycloak's LDAP provider, and proof that it works."""

import time
from functools import partial

from rolekeeper.api.claims import Claim
from rolekeeper.api.federations import MAX_FEDERATIONS, FederationSpec
from rolekeeper.api.names import Json
from rolekeeper.controllers.identity import providers
from rolekeeper.controllers.identity.ledger import Entry, Ledger
from rolekeeper.controllers.identity.reconciler import IdentityReconciler, Shared
from rolekeeper.controllers.identity.request import ReconcileError, Request, stall, wait
from rolekeeper.controllers.runtime.claims import claims_informer
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.controllers.runtime.reconciler import Reconciler
from rolekeeper.keycloak import ldap
from rolekeeper.keycloak.diagnosis import BIND_FAILURE, explain
from rolekeeper.keycloak.groups import federation_root
from rolekeeper.keycloak.ldap_config import (
    DEFAULTED_FIELDS,
    Config,
    declared_fields,
)
from rolekeeper.keycloak.realm import Realm
from rolekeeper.kube.resources import FEDERATIONS
from rolekeeper.kube.secrets import Credential, read_credential, trusted_pem

# Each refused bind may count towards locking the directory's account.
_RETRY_REFUSED_BIND_SECONDS = 900
_RETRY_UNREACHABLE_SECONDS = 10


class Federations(IdentityReconciler[FederationSpec]):
    name = "federations"

    def __init__(self, shared: Shared, truststore: Reconciler) -> None:
        super().__init__(shared, claims_informer(shared.context, FEDERATIONS, FederationSpec))
        self._truststore = truststore
        self._trust = truststore.outcome
        self._synced: dict[str, Config] = {}  # by provider id: the mapper whose groups were imported
        self._refused_binds: dict[object, float] = {}  # when each may be tried again
        truststore.after_each_pass(self._truststore_reconciled)

    def _truststore_reconciled(self) -> None:
        if self._trust != self._truststore.outcome:
            self._trust = self._truststore.outcome
            self.requeue()

    def over_limit(self, claims: list[Claim[FederationSpec]]) -> dict[Claim[FederationSpec], Outcome]:
        older = ", ".join(claim.name for claim in claims[:MAX_FEDERATIONS])
        why = f"at most {MAX_FEDERATIONS} Federations count, and these are older: {older}"
        return dict.fromkeys(claims[MAX_FEDERATIONS:], Outcome(State.STALLED, "TooMany", why))

    async def converge(self, request: Request[FederationSpec]) -> Outcome:
        provider = await providers.provider_of(request.realm, request.target, request.entry)
        entry = Entry(fields=sorted(DEFAULTED_FIELDS), enabled=request.spec.enabled)
        if provider:
            entry = request.own(
                request.may_manage(provider, f"an LDAP provider {request.target}", adopt=request.spec.adopt)
            )
            entry.fields = sorted({*entry.fields, *declared_fields(request.spec)})
            # First what needs no Secret, since a filter or `enabled: false` may be a revocation.
            provider = await providers.update_provider(request, provider, entry, None)
            mapper = await providers.write_group_mappers(request, entry)
            password = await self._bind_password(request.spec)
            provider = await providers.update_provider(request, provider, entry, password)
        else:
            password = await self._bind_password(request.spec)
            provider = await providers.create_provider(request, entry, password)
            mapper = await providers.write_group_mappers(request, entry)

        if ldap.config_of(provider).get("enabled") == "false":
            if request.spec.enabled is False:
                return Outcome(State.READY, "Disabled", "its users cannot log in")
            raise stall("Disabled", "it is off in Keycloak: turn it on there, or change enabled to true")
        await self._test_connection(request, provider, password)
        if mapper and self._synced.get(provider["id"]) != mapper:
            await ldap.sync_groups(request.realm, provider["id"])
            self._synced[provider["id"]] = mapper
        return Outcome(State.READY, "Connected", f"Keycloak connected and bound to {request.spec.url}")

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

    async def _test_connection(
        self, request: Request[FederationSpec], provider: Json, password: Credential
    ) -> None:
        """With the password that Keycloak has stored, since that is the one that logins use."""
        realm, config = request.realm, ldap.config_of(provider)
        attempt = (provider["id"], request.spec.url, config.get("bindDn"), password.version)
        if time.monotonic() < self._refused_binds.get(attempt, 0):
            failure: str | None = BIND_FAILURE
        elif (
            failure := await ldap.failure_of(realm, "testAuthentication", config, provider["id"])
        ) == BIND_FAILURE:
            secret = {"bindCredential": password.value}
            if attempt not in self._refused_binds:  # it may be Keycloak's copy that is wrong
                failure = await ldap.failure_of(realm, "testAuthentication", config | secret)
            if failure:
                self._refused_binds[attempt] = time.monotonic() + _RETRY_REFUSED_BIND_SECONDS
            else:
                await ldap.update_component(realm, provider, secret)
        if failure is None:
            self._refused_binds.pop(attempt, None)
            return
        pem = partial(trusted_pem, self.kube, self.settings.base_namespace)
        is_tls, why = await explain(failure, config, pem)
        if failure == BIND_FAILURE:
            raise stall("BindRefused", why)
        if is_tls and self._trust.reason == "RollingOut":
            raise wait("TLSFailed", f"Keycloak is being restarted with a new truststore; so far, {why}")
        requeue_after = min(_RETRY_UNREACHABLE_SECONDS, self.settings.keycloak_resync)
        raise ReconcileError(State.STALLED, "TLSFailed" if is_tls else "ConnectionFailed", why, requeue_after)
