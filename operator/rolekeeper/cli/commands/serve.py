"""`rolekeeper serve`."""

import os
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
    duration,
    host_and_port,
    http_url,
    setting,
)
from rolekeeper.cli.output import logs


class RequestHeaders(StrEnum):
    FORWARDED = "x-forwarded"
    ORIGINAL = "x-original"


def serve(
    listen: Annotated[str, setting("--listen", "Where to serve.", metavar="HOST:PORT")],
    issuer: Annotated[
        str, setting("--issuer", "The realm's URL, as tokens have it in iss.", parser=http_url, metavar="URL")
    ],
    files: Files = None,
    clients: Annotated[
        list[str],
        setting("--client", "A client that tokens may be issued to. May be repeated.", metavar="TEXT"),
    ] = [CLIENT],  # noqa: B006 - never changed
    audience: Annotated[
        str | None, setting("--audience", "Also require this in a token's aud.", metavar="TEXT")
    ] = None,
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
    trust_realm_roles: Annotated[
        bool, setting("--trust-realm-roles", "Also take roles from realm roles named edarole_REFERENCE.")
    ] = False,
    jwks_url: Annotated[
        str | None,
        setting("--jwks-url", "Fetch keys here, not where the issuer says.", parser=http_url, metavar="URL"),
    ] = None,
    issuer_ca: Annotated[
        str | None, setting("--issuer-ca", "The CA of that server's certificate.", metavar="FILE")
    ] = None,
    max_policy_age: Annotated[
        float,
        duration("--max-policy-age", "Answer 503 once the policy is unconfirmed for longer. 0 is never."),
    ] = 0,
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
        clients=_whole(clients),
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


def _whole(clients: list[str]) -> frozenset[str]:
    """The variable names one client, as it does for `run`, but Typer splits it at spaces."""
    variable = os.environ.get("ROLEKEEPER_CLIENT", "")
    return frozenset([variable] if variable.split() == clients else clients)
