"""`rolekeeper serve`."""

import sys
from enum import StrEnum
from typing import Annotated

from rolekeeper.api.names import BASE_NAMESPACE, CLIENT, ROLE_QUOTA
from rolekeeper.cli.inputs import read_inventory, usable
from rolekeeper.cli.options import (
    BaseNamespace,
    Exclude,
    FileNamespace,
    Files,
    Format,
    LogFormatOption,
    LogLevel,
    LogLevelOption,
    RoleQuota,
    host_and_port,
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


class RequestHeaders(StrEnum):
    FORWARDED = "x-forwarded"
    ORIGINAL = "x-original"


def serve(
    listen: Listen,
    issuer: Issuer,
    files: Files = None,
    clients: Clients = [CLIENT],  # noqa: B006 - never changed
    audience: Audience = None,
    request_headers: Annotated[
        RequestHeaders,
        setting(
            "--request-headers",
            "The headers in which the proxy names the request. ingress-nginx needs x-original.",
        ),
    ] = RequestHeaders.FORWARDED,
    public_paths: Annotated[
        list[str] | None,
        setting(
            "--public-path",
            "Let requests for this path through with no token. It may end in /* or /**, and be repeated.",
            metavar="PATH",
        ),
    ] = None,
    allow_preflight: Annotated[
        bool, setting("--allow-preflight", "Let browsers' CORS preflights through with no token.")
    ] = False,
    trust_realm_roles: TrustRealmRoles = False,
    jwks_url: JwksUrl = None,
    issuer_ca: IssuerCa = None,
    max_policy_age: MaxPolicyAge = 0,
    namespace: FileNamespace = None,
    exclude: Exclude = None,
    base_namespace: BaseNamespace = BASE_NAMESPACE,
    role_quota: RoleQuota = ROLE_QUOTA,
    log_level: LogLevelOption = LogLevel.INFO,
    log_format: LogFormatOption = Format.TEXT,
) -> None:
    """Run the authorizer. Its audit log goes to standard output."""
    address = host_and_port(listen)
    rules = None
    if files:
        rules = usable(read_inventory(files, namespace, base_namespace, role_quota, exclude or ())).rules

    import asyncio
    import gc

    import uvloop

    from rolekeeper.authorizer.audit import Audit
    from rolekeeper.authorizer.exemptions import Exemptions
    from rolekeeper.authorizer.forwarded import Forwarded
    from rolekeeper.authorizer.gate import Trust, open_gate
    from rolekeeper.authorizer.server import Service
    from rolekeeper.cli.signals import run_until_stopped
    from rolekeeper.kube.probes import Address, listening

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
    forwarded, exemptions = Forwarded(request_headers), None
    if public_paths or allow_preflight:
        exemptions = Exemptions(public_paths or (), preflights=allow_preflight)

    async def serving() -> None:
        async with (
            open_gate(trust, rules) as gate,
            listening(Service(gate, Audit(sys.stdout), forwarded, exemptions).runner(), Address(*address)),
        ):
            await asyncio.Event().wait()

    logs.configure(log_level, log_format)
    gc.freeze()  # what is loaded by now stays, and walking it would pause requests
    try:
        uvloop.run(run_until_stopped(serving()))
    except ExceptionGroup as errors:  # so that a port in use is one line, not a traceback
        raise errors.exceptions[0] from None
