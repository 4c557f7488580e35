"""`rolekeeper console`."""

import sys
from ipaddress import ip_network
from typing import Annotated

import typer

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import BASE_NAMESPACE, CLIENT, KEYCLOAK_ADMIN_SECRET, REALM
from rolekeeper.cli.options import (
    BaseNamespace,
    Format,
    KeycloakUrl,
    LogFormatOption,
    LogLevel,
    LogLevelOption,
    RealmName,
    host_and_port,
    public_url,
    setting,
)
from rolekeeper.cli.output import logs
from rolekeeper.cli.server_options import (
    Audience,
    Clients,
    Issuer,
    IssuerCa,
    JwksUrl,
    Listen,
    MaxPolicyAge,
    TrustRealmRoles,
    client_names,
)


def _network(text: str) -> str:
    try:
        return str(ip_network(text, strict=False))
    except ValueError:
        raise typer.BadParameter(f"{text!r} is no address or CIDR, as in 10.0.0.0/8") from None


def console(
    listen: Listen,
    issuer: Issuer,
    url: Annotated[
        str,
        setting("--public-url", "The address at which people reach it.", parser=public_url, metavar="URL"),
    ],
    keycloak_url: KeycloakUrl = None,
    realm: RealmName = REALM,
    keycloak_secret: Annotated[
        str, setting("--keycloak-secret", "The Secret with its credentials for Keycloak.", metavar="NAME")
    ] = KEYCLOAK_ADMIN_SECRET,
    prevent_escalation: Annotated[
        bool,
        setting("--prevent-escalation/--no-prevent-escalation", "Let callers give only what they hold."),
    ] = True,
    trusted_proxies: Annotated[
        list[str] | None,
        setting(
            "--trusted-proxy",
            "Believe X-Forwarded-For from these addresses. May be repeated.",
            parser=_network,
            metavar="CIDR",
        ),
    ] = None,
    clients: Clients = [CLIENT],  # noqa: B006 - never changed
    audience: Audience = None,
    trust_realm_roles: TrustRealmRoles = False,
    jwks_url: JwksUrl = None,
    issuer_ca: IssuerCa = None,
    max_policy_age: MaxPolicyAge = 0,
    base_namespace: BaseNamespace = BASE_NAMESPACE,
    log_level: LogLevelOption = LogLevel.INFO,
    log_format: LogFormatOption = Format.TEXT,
) -> None:
    """Serve the web pages and EDA's administrative REST API. Its audit log goes to standard output."""
    address = host_and_port(listen)
    if not keycloak_url:
        raise RolekeeperError("give Keycloak's address with --keycloak-url or ROLEKEEPER_KEYCLOAK_URL")

    import uvloop

    from rolekeeper.authorizer.gate import Trust
    from rolekeeper.cli.signals import run_until_stopped
    from rolekeeper.console.server import SECONDS_TO_FINISH, serve
    from rolekeeper.console.settings import Settings
    from rolekeeper.kube.probes import Address

    trust = Trust(
        issuer=issuer,
        clients=client_names(clients),
        audience=audience,
        trust_realm_roles=trust_realm_roles,
        jwks_url=jwks_url,
        issuer_ca=issuer_ca,
        base_namespace=base_namespace,
        max_policy_age=max_policy_age,
    )
    settings = Settings(
        trust=trust,
        public_url=url,
        keycloak_url=keycloak_url,
        realm=realm,
        keycloak_secret=keycloak_secret,
        prevent_escalation=prevent_escalation,
        trusted_proxies=trusted_proxies or (),
    )
    logs.configure(log_level, log_format)
    try:
        uvloop.run(run_until_stopped(serve(settings, Address(*address), sys.stdout), SECONDS_TO_FINISH + 2))
    except ExceptionGroup as errors:  # so that a port in use is one line, not a traceback
        raise errors.exceptions[0] from None
