"""Which identity reconcilers run."""

from prometheus_client import Gauge

from rolekeeper.api.names import CREDENTIAL_LABEL, KEYCLOAK_ADMIN_SECRET, LEDGER
from rolekeeper.controllers.identity.built_ins import BuiltIns
from rolekeeper.controllers.identity.connection import Connection
from rolekeeper.controllers.identity.console_secrets import BindPasswords, CookieKey
from rolekeeper.controllers.identity.directory_users import DirectoryUsers
from rolekeeper.controllers.identity.disabled_users import DisabledUsers
from rolekeeper.controllers.identity.federations import Federations
from rolekeeper.controllers.identity.groups import Groups
from rolekeeper.controllers.identity.ledger import Ledger
from rolekeeper.controllers.identity.password_policies import PasswordPolicies
from rolekeeper.controllers.identity.reconciler import Keycloak, Shared
from rolekeeper.controllers.identity.users import Users
from rolekeeper.controllers.roles.cache import RuleCache
from rolekeeper.controllers.runtime.outcome import State
from rolekeeper.controllers.runtime.reconciler import Context, Reconciler
from rolekeeper.kube.informer import Informer, resource_version
from rolekeeper.kube.resources import CONFIG_MAPS, SECRETS, Selection


class Identity:
    """Without Keycloak the reconcilers still run, to bind groups and to say why nothing else happens."""

    def __init__(self, context: Context, cache: RuleCache, truststore: Reconciler) -> None:
        url, namespace = context.settings.keycloak_url, context.settings.base_namespace
        self.admin_secret, self.ledger, self.credentials = (
            Informer(context.kube, selection, resource_version)
            for selection in (
                Selection(SECRETS, namespace, KEYCLOAK_ADMIN_SECRET),
                Selection(CONFIG_MAPS, namespace, LEDGER),
                Selection(SECRETS, namespace, labels=CREDENTIAL_LABEL),
            )
        )
        keycloak = None
        if url:
            keycloak = Keycloak(Connection(context, url, self.admin_secret), Ledger(context, self.ledger))
        objects = Gauge(
            "rolekeeper_identity_objects",
            "Identity resources, by state.",
            ["kind", "state"],
            registry=context.metrics,
        )
        pending = Gauge(
            "rolekeeper_revocations_pending",
            "Resources, deleted ones too, whose access Keycloak has not taken away.",
            ["kind"],
            registry=context.metrics,
        )
        shared = Shared(context, keycloak, objects, pending)
        self.policies = PasswordPolicies(shared)
        self.federations = Federations(shared, truststore, cache.groups)
        self.groups = Groups(shared, cache, self.federations)
        self.users = Users(shared, self.policies, self.federations)
        self.reconcilers: list[Reconciler] = [self.groups, self.policies, self.federations, self.users]
        if keycloak:
            built_ins = BuiltIns(context, self.users.informer, self.groups.informer)
            self.reconcilers[:0] = [keycloak.connection, built_ins, DirectoryUsers(context, keycloak)]
            self.reconcilers.append(DisabledUsers(context, keycloak, self.users))
            if context.settings.console_url:
                self.reconcilers += [kind(context, self.credentials) for kind in (BindPasswords, CookieKey)]
        self.credentials.listen(self._credentials_changed)

    def _credentials_changed(self, *_: object) -> None:
        self.users.requeue(lambda outcome: outcome.state is not State.READY)
        self.federations.requeue()
