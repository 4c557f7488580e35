"""Creates the console's Secrets, so that the console need create none. They are never changed here."""

import secrets

from rolekeeper.api.names import (
    BIND_PASSWORDS_SECRET,
    COOKIE_KEY,
    COOKIE_KEY_SECRET,
    CREDENTIAL_LABEL,
    MANAGED_BY,
    Json,
)
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.controllers.runtime.reconciler import Context, Reconciler
from rolekeeper.kube.informer import Informer
from rolekeeper.kube.resources import SECRETS


class _ConsoleSecret(Reconciler):
    secret: str
    purpose: str

    def __init__(self, context: Context, credentials: Informer[str]) -> None:
        super().__init__(context)
        credentials.listen(self.wake)

    def content(self) -> Json:
        return {}

    async def reconcile(self) -> Outcome:
        namespace, name = self.settings.base_namespace, self.secret
        secret = await self.kube.get(SECRETS, namespace, name)
        if secret is None:
            labels = {**MANAGED_BY, CREDENTIAL_LABEL: self.purpose}
            meta = {"namespace": namespace, "name": name, "labels": labels}
            secret = await self.kube.put(SECRETS, {"metadata": meta, "stringData": self.content()})
        if (secret["metadata"].get("labels") or {}).get(CREDENTIAL_LABEL) != self.purpose:
            # Labelling it would put what someone else keeps there to a use that they never meant.
            # The informer sees only labelled Secrets, so it would not tell of this one's deletion.
            message = f"the Secret {name} needs the label {CREDENTIAL_LABEL}={self.purpose}"
            return Outcome(State.STALLED, "SecretUnusable", message, self.settings.keycloak_resync)
        return Outcome(State.READY, "Present", f"the Secret {name} exists")


class BindPasswords(_ConsoleSecret):
    name = "bind-passwords"
    secret, purpose = BIND_PASSWORDS_SECRET, "ldap-bind"


class CookieKey(_ConsoleSecret):
    name = "cookie-key"
    secret, purpose = COOKIE_KEY_SECRET, COOKIE_KEY

    def content(self) -> Json:
        return {COOKIE_KEY: secrets.token_urlsafe(32)}
