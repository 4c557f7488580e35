"""Creates the ClusterRole system-administrator, and puts it back where admission did not protect it."""

from rolekeeper.api.names import ADMINISTRATOR
from rolekeeper.api.roles import ADMINISTRATOR_RULES
from rolekeeper.controllers.roles.compiled import has_full_access
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.controllers.runtime.reconciler import Context, Reconciler
from rolekeeper.kube import events
from rolekeeper.kube.informer import Informer
from rolekeeper.kube.resources import CLUSTER_ROLES, Selection


class Administrator(Reconciler):
    name = "administrator"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        selection = Selection(CLUSTER_ROLES, self.settings.base_namespace, ADMINISTRATOR)
        self.role: Informer[bool] = Informer(self.kube, selection, lambda obj, _: has_full_access(obj))
        self.role.listen(self.wake)
        self._seen = False

    async def reconcile(self) -> Outcome:
        if not self.role.synced:
            return Outcome(State.RECONCILING, "Listing", f"waiting for ClusterRoles: {self.role.problem}")
        if self.role.absent:
            return Outcome(State.STALLED, "MissingCRD", "no CRD is installed for ClusterRole")
        intact = self.role.items.get((self.settings.base_namespace, ADMINISTRATOR))
        if not intact:
            await self._restore(lost=self._seen or intact is not None)
        self._seen = True
        return Outcome(State.READY, "Intact", f"{ADMINISTRATOR} has full access")

    async def _restore(self, *, lost: bool) -> None:
        namespace = self.settings.base_namespace
        # The rules alone, so that anyone may apply the role with a description or labels of their own.
        body = {"metadata": {"namespace": namespace, "name": ADMINISTRATOR}, "spec": ADMINISTRATOR_RULES}
        role = await self.kube.apply(CLUSTER_ROLES, body)
        self.role.wrote(role)
        about = events.reference(CLUSTER_ROLES, namespace, ADMINISTRATOR, role["metadata"]["uid"])
        if lost:
            message = (
                "it was deleted or weakened, and has full access again; is its admission policy installed?"
            )
            await events.record(self.kube, about, "Restored", message, warning=True)
        else:
            await events.record(self.kube, about, "Created", "created with full access")
