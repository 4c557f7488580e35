"""Holds the one connection to Keycloak, and makes the realm and its client."""

import time

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import KEYCLOAK_ADMIN_SECRET
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.controllers.runtime.reconciler import Context, Reconciler
from rolekeeper.keycloak.realm import Credentials, LoginRefused, Realm
from rolekeeper.keycloak.setup import ensure_client, ensure_realm
from rolekeeper.keycloak.users import UserColumns
from rolekeeper.kube.client import KubeError
from rolekeeper.kube.informer import Informer
from rolekeeper.kube.secrets import read_secret

_RETRY_SECONDS = 2
_RETRY_REFUSED_SECONDS = 120


class Connection(Reconciler):
    name = "keycloak"

    def __init__(self, context: Context, url: str, admin_secret: Informer[str]) -> None:
        super().__init__(context)
        self.columns: UserColumns | None = None  # set while the realm can be used
        self._url = url
        self._realm: Realm | None = None
        self._credentials: Credentials | None = None
        self._refused: tuple[float, Outcome] | None = None
        admin_secret.listen(self.wake)

    async def run(self) -> None:
        try:
            await super().run()
        finally:
            if self._realm:
                await self._realm.close()

    async def reconcile(self) -> Outcome:
        try:
            realm = await self._connect()
            if self._refused and time.monotonic() < self._refused[0]:
                return self._refused[1]
            await ensure_realm(realm)
            client, uris = self.settings.client, self.settings.redirect_uris
            has_claim = await ensure_client(
                realm, client, uris, password_grants=self.settings.password_grants
            )
            self.columns = await UserColumns.of(realm)
        except KubeError:
            raise
        except RolekeeperError as error:
            self.columns = None
            if isinstance(error, LoginRefused):
                outcome = Outcome(State.STALLED, "LoginRefused", str(error), _RETRY_REFUSED_SECONDS)
                self._refused = (time.monotonic() + _RETRY_REFUSED_SECONDS, outcome)
                return outcome
            return Outcome(State.RECONCILING, "Unavailable", str(error), _RETRY_SECONDS)
        message = f"connected to realm {realm.name}"
        if not has_claim:
            message += f"; the client {client} is not ours, and has no mapper of its own for full group paths"
        return Outcome(State.READY, "Connected", message, self.settings.keycloak_resync)

    async def _connect(self) -> Realm:
        secret = await read_secret(self.kube, self.settings.base_namespace, KEYCLOAK_ADMIN_SECRET)
        credentials = Credentials.of(secret)
        if self._realm is None or credentials != self._credentials:
            old = self._realm
            self._realm = Realm(self._url, self.settings.realm, credentials, self.kube.before_write)
            self._credentials, self._refused, self.columns = credentials, None, None
            if old:
                await old.close()
        return self._realm
