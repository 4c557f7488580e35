"""Which identity controllers run."""

from prometheus_client import Gauge

from rolekeeper.api.names import CREDENTIAL_LABEL
from rolekeeper.controllers.identity.built_ins import BuiltIns
from rolekeeper.controllers.identity.connection import Connection
from rolekeeper.controllers.identity.federations import Federations
from rolekeeper.controllers.identity.groups import Groups
from rolekeeper.controllers.identity.ledger import Ledger
from rolekeeper.controllers.identity.password_policies import PasswordPolicies
from rolekeeper.controllers.identity.reconciler import Keycloak, Shared
from rolekeeper.controllers.identity.users import Users
from rolekeeper.controllers.roles.cache import RuleCache
from rolekeeper.controllers.runtime.outcome import State
from rolekeeper.controllers.runtime.reconciler import Context, Reconciler
from rolekeeper.kube.informer import resource_version
from rolekeeper.kube.resources import SECRETS, Selection


def identity_controllers(context: Context, cache: RuleCache, truststore: Reconciler) -> list[Reconciler]:
    """Without Keycloak they still run, to bind groups and to tell the other kinds why nothing happens."""
    url = context.settings.keycloak_url
    keycloak = Keycloak(Connection(context, url), Ledger(context)) if url else None
    objects = Gauge(
        "rolekeeper_identity_objects",
        "Identity resources, by state.",
        ["kind", "state"],
        registry=context.metrics,
    )
    shared = Shared(context, keycloak, objects)
    groups, policies, federations = (
        Groups(shared, cache),
        PasswordPolicies(shared),
        Federations(shared, truststore),
    )
    users = Users(shared, policies, federations)
    if keycloak is None:
        return [groups, policies, federations, users]

    def credentials_changed(*_: object) -> None:
        users.requeue(lambda outcome: outcome.state is not State.READY)
        federations.requeue()

    credentials = Selection(SECRETS, context.settings.base_namespace, labels=CREDENTIAL_LABEL)
    context.informer(credentials, resource_version).listen(credentials_changed)
    built_ins = BuiltIns(context, users.informer, groups.informer)
    return [keycloak.connection, built_ins, groups, policies, federations, users]
