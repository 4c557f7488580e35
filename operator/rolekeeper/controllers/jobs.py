"""The operator's jobs, and what each needs of the others."""

from rolekeeper.controllers.identity.wiring import Identity
from rolekeeper.controllers.roles.administrator import Administrator
from rolekeeper.controllers.roles.cache import RuleCache
from rolekeeper.controllers.roles.discovery import Discovery
from rolekeeper.controllers.roles.status import RoleStatus
from rolekeeper.controllers.runtime.reconciler import Context, Reconciler
from rolekeeper.controllers.truststore.reconciler import Truststore


class Jobs:
    def __init__(self, context: Context) -> None:
        self.settings = context.settings
        discovery = Discovery(context)
        self.cache = RuleCache(context, discovery)
        self.administrator = Administrator(context)
        self.truststore = Truststore(context)
        self.identity = Identity(context, self.cache, self.truststore)
        self.reconcilers: list[Reconciler] = [
            discovery,
            self.cache,
            RoleStatus(context, self.cache),
            self.administrator,
            self.truststore,
            *self.identity.reconcilers,
        ]
