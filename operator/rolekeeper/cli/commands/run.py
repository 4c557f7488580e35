"""`rolekeeper run`."""

from contextlib import AsyncExitStack
from typing import TYPE_CHECKING, Annotated

import typer

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import CONSOLE
from rolekeeper.cli.cluster import with_cluster
from rolekeeper.cli.options import (
    BaseNamespace,
    Format,
    KeycloakUrl,
    LogFormatOption,
    LogLevel,
    LogLevelOption,
    RealmName,
    RoleQuota,
    duration,
    host_and_port,
    http_url,
    setting,
)
from rolekeeper.controllers.runtime.settings import Settings
from rolekeeper.trust.window import BadWindow, Window, parse_window

if TYPE_CHECKING:
    from rolekeeper.kube.client import Kube

_DEFAULT = Settings()
_LONGEST_OVERLAP_DAYS = 3650


def _workload(text: str) -> str:
    from rolekeeper.controllers.truststore.workload import parse_workload

    try:
        parse_workload(text)
    except RolekeeperError as error:
        raise typer.BadParameter(str(error)) from None
    return text


def _absolute(text: str) -> str:
    if not text.startswith("/"):
        raise typer.BadParameter(f"{text!r} must start with /")
    return text


def _window(text: str) -> Window | None:
    try:
        return parse_window(text) if text else None
    except BadWindow as error:
        raise typer.BadParameter(str(error)) from None


def run(
    invocation: typer.Context,
    base_namespace: BaseNamespace = _DEFAULT.base_namespace,
    role_quota: RoleQuota = _DEFAULT.role_quota,
    shard_grace: Annotated[
        float, duration("--shard-grace", "How long an unused shard of the cache is kept for slow readers.")
    ] = _DEFAULT.shard_grace,
    keycloak_workload: Annotated[
        str, setting("--keycloak-workload", "What runs Keycloak.", parser=_workload, metavar="KIND/NAME")
    ] = _DEFAULT.keycloak_workload,
    keycloak_container: Annotated[
        str | None, setting("--keycloak-container", "Keycloak's container, where the Pod has several.")
    ] = _DEFAULT.keycloak_container,
    manage_workload: Annotated[
        bool, setting("--manage-workload/--no-manage-workload", "Mount the truststore and restart Keycloak.")
    ] = _DEFAULT.manage_workload,
    truststore_mount_path: Annotated[
        str, setting("--truststore-mount-path", "Where to mount it.", parser=_absolute, metavar="PATH")
    ] = _DEFAULT.truststore_mount_path,
    ca_removal_grace: Annotated[
        float, duration("--ca-removal-grace", "How long trust outlasts the deletion of ldap-ca-secret.")
    ] = _DEFAULT.ca_removal_grace,
    ca_overlap: Annotated[
        float, duration("--ca-overlap", "How long a CA stays trusted after it has left ldap-ca-secret.")
    ] = _DEFAULT.ca_overlap,
    restart_window: Annotated[
        Window | None,
        setting(
            "--restart-window",
            "When Keycloak may be restarted, such as 'Sat,Sun 22:00-02:00 Europe/Helsinki'.",
            parser=_window,
            metavar="WINDOW",
        ),
    ] = _DEFAULT.restart_window,
    rollout_timeout: Annotated[
        float, duration("--rollout-timeout", "When an unfinished rollout counts as stalled.")
    ] = _DEFAULT.rollout_timeout,
    keycloak_url: KeycloakUrl = _DEFAULT.keycloak_url,
    realm: RealmName = _DEFAULT.realm,
    client: Annotated[str, setting("--client", "The OpenID client to create.")] = _DEFAULT.client,
    redirect_uris: Annotated[
        list[str] | None, setting("--redirect-uris", "Where that client may send a browser. May be repeated.")
    ] = None,
    password_grants: Annotated[
        bool, setting("--password-grants/--no-password-grants", "Let that client log in without a browser.")
    ] = _DEFAULT.password_grants,
    keycloak_resync: Annotated[
        float, duration("--keycloak-resync", "How often Keycloak is read for drift and for users' status.")
    ] = _DEFAULT.keycloak_resync,
    console_url: Annotated[
        str | None,
        setting(
            "--console-url",
            "The console's public URL, to create its client and its Secrets.",
            parser=http_url,
            metavar="URL",
        ),
    ] = _DEFAULT.console_url,
    listen: Annotated[
        str | None, setting("--listen", "Serve /healthz, /readyz and /metrics here.", metavar="HOST:PORT")
    ] = None,
    log_level: LogLevelOption = LogLevel.INFO,
    log_format: LogFormatOption = Format.TEXT,
) -> None:
    """Run the operator, with a kubeconfig or else the Pod's credentials."""
    address = host_and_port(listen) if listen else None
    if keycloak_resync < 1:
        raise typer.BadParameter("must be at least 1s", param_hint="--keycloak-resync")
    if ca_overlap > _LONGEST_OVERLAP_DAYS * 86400:
        raise typer.BadParameter(f"must be at most {_LONGEST_OVERLAP_DAYS}d", param_hint="--ca-overlap")
    if console_url and client == CONSOLE:
        raise typer.BadParameter(f"{CONSOLE} is the console's own: name another", param_hint="--client")
    given = {name: invocation.params[name] for name in vars(_DEFAULT)}
    settings = Settings(**{name: value for name, value in given.items() if value is not None})

    from rolekeeper.cli.output import logs
    from rolekeeper.cli.signals import run_until_stopped
    from rolekeeper.controllers.runtime.leader_election import Replica
    from rolekeeper.kube.probes import Address, serving_probes

    async def operate(kube: "Kube") -> None:
        replica = Replica(kube, settings)
        async with AsyncExitStack() as stack:
            if address:
                await stack.enter_async_context(serving_probes(replica, Address(*address)))
            await run_until_stopped(replica.run())

    logs.configure(log_level, log_format)
    with_cluster(operate)
