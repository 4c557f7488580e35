"""Creates the ClusterRole system-administrator, and puts it back where admission did not protect it."""

from rolekeeper.api.names import ADMINISTRATOR
from rolekeeper.api.roles import ADMINISTRATOR_RULES
from rolekeeper.controllers.roles.compiled import CachedRole, Roles
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.controllers.runtime.reconciler import Context, Reconciler
from rolekeeper.kube import events
from rolekeeper.kube.resources import CLUSTER_ROLES


class Administrator(Reconciler):
    name = "administrator"

    def __init__(self, context: Context, roles: Roles) -> None:
        super().__init__(context)
        self._informer = roles.cluster_roles
        self._informer.listen(self._changed)
        self._seen = False

    def _changed(self, before: CachedRole | None, after: CachedRole | None) -> None:
        role = before or after
        if role is None or role.state.name == ADMINISTRATOR:
            self.wake()

    async def reconcile(self) -> Outcome:
        if not self._informer.synced:
            return Outcome(
                State.RECONCILING, "Listing", f"waiting for ClusterRoles: {self._informer.problem}"
            )
        if self._informer.absent:
            return Outcome(State.STALLED, "MissingCRD", "no CRD is installed for ClusterRole")
        role = self._informer.items.get((self.settings.base_namespace, ADMINISTRATOR))
        if role is None or role.compiled.outcome.state is not State.READY:
            await self._restore(lost=self._seen or role is not None)
        self._seen = True
        return Outcome(State.READY, "Intact", f"{ADMINISTRATOR} has full access")

    async def _restore(self, *, lost: bool) -> None:
        namespace = self.settings.base_namespace
        # The rules alone, so that anyone may apply the role with a description or labels of their own.
        body = {"metadata": {"namespace": namespace, "name": ADMINISTRATOR}, "spec": ADMINISTRATOR_RULES}
        role = await self.kube.apply(CLUSTER_ROLES, body)
        self._informer.wrote(role)
        about = events.reference(CLUSTER_ROLES, namespace, ADMINISTRATOR, role["metadata"]["uid"])
        if lost:
            message = (
                "it was deleted or weakened, and has full access again; is its admission policy installed?"
            )
            await events.record(self.kube, about, "Restored", message, warning=True)
        else:
            await events.record(self.kube, about, "Created", "created with full access")
