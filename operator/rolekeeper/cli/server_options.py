"""Options of both the authorizer and the console."""

import os
from typing import Annotated

from rolekeeper.cli.options import duration, http_url, setting

Listen = Annotated[str, setting("--listen", "Where to serve.", metavar="HOST:PORT")]
Issuer = Annotated[
    str, setting("--issuer", "The realm's URL, as tokens have it in iss.", parser=http_url, metavar="URL")
]
Clients = Annotated[
    list[str],
    setting("--client", "A client that tokens may be issued to. May be repeated.", metavar="TEXT"),
]
Audience = Annotated[str | None, setting("--audience", "Also require this in a token's aud.", metavar="TEXT")]
TrustRealmRoles = Annotated[
    bool, setting("--trust-realm-roles", "Also take roles from realm roles named edarole_REFERENCE.")
]
JwksUrl = Annotated[
    str | None,
    setting("--jwks-url", "Fetch keys here, not where the issuer says.", parser=http_url, metavar="URL"),
]
IssuerCa = Annotated[
    str | None, setting("--issuer-ca", "The CA of that server's certificate.", metavar="FILE")
]
MaxPolicyAge = Annotated[
    float,
    duration("--max-policy-age", "Answer 503 once the policy is unconfirmed for longer. 0 is never."),
]


def client_names(clients: list[str]) -> frozenset[str]:
    """The variable names one client, as it does for `run`, but Typer splits it at spaces."""
    variable = os.environ.get("ROLEKEEPER_CLIENT", "")
    return frozenset([variable] if variable.split() == clients else clients)
