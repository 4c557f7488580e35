"""Creates the Secret in which the console keeps bind passwords, so that the console need create none."""

from rolekeeper.api.names import BIND_PASSWORDS_SECRET, CREDENTIAL_LABEL, MANAGED_BY
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.controllers.runtime.reconciler import Context, Reconciler
from rolekeeper.kube.informer import Informer
from rolekeeper.kube.resources import SECRETS

_PURPOSE = "ldap-bind"


class BindPasswords(Reconciler):
    name = "bind-passwords"

    def __init__(self, context: Context, credentials: Informer[str]) -> None:
        super().__init__(context)
        credentials.listen(self.wake)

    async def reconcile(self) -> Outcome:
        namespace, name = self.settings.base_namespace, BIND_PASSWORDS_SECRET
        secret = await self.kube.get(SECRETS, namespace, name)
        if secret is None:
            labels = {**MANAGED_BY, CREDENTIAL_LABEL: _PURPOSE}
            meta = {"namespace": namespace, "name": name, "labels": labels}
            secret = await self.kube.put(SECRETS, {"metadata": meta})
        if (secret["metadata"].get("labels") or {}).get(CREDENTIAL_LABEL) != _PURPOSE:
            # Labelling it would let a Federation send what someone else put there to any server.
            # The informer sees only labelled Secrets, so it would not tell of this one's deletion.
            message = f"the Secret {name} needs the label {CREDENTIAL_LABEL}={_PURPOSE}"
            return Outcome(State.STALLED, "SecretUnusable", message, self.settings.keycloak_resync)
        return Outcome(State.READY, "Present", f"the Secret {name} exists")
