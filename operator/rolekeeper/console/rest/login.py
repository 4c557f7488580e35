"""Passes three endpoints of our realm through, where EDA's clients expect Keycloak."""

from fastapi import APIRouter, Request, Response

from rolekeeper.admin.errors import NotFound
from rolekeeper.console.rest.admission import LOGIN
from rolekeeper.console.rest.calls import backends_of

router = APIRouter(prefix=LOGIN, tags=["login"])

_OPENID = "/realms/{realm}/protocol/openid-connect"
# No other: Keycloak may believe those that name the client's address, or its own.
_SENT_ON = ("Accept", "Authorization", "Content-Type", "User-Agent")
_SENT_BACK = ("Content-Type", "WWW-Authenticate")


async def _pass_on(request: Request, realm: str, endpoint: str) -> Response:
    site = backends_of(request).site
    if realm != site.realm.name:
        raise _not_passed()
    if endpoint == "token":
        await site.check_issuer()
    headers = {name: request.headers[name].encode("latin-1") for name in _SENT_ON if name in request.headers}
    if address := request.state.record.address:
        headers["X-Forwarded-For"] = address.encode()
        headers["Forwarded"] = (f'for="[{address}]"' if ":" in address else f"for={address}").encode()
    answer = await site.realm.openid.forward(request.method, endpoint, headers, await request.body())
    return Response(
        answer.content, answer.status_code, {n: answer.headers[n] for n in _SENT_BACK if n in answer.headers}
    )


def _not_passed() -> NotFound:
    return NotFound(
        "only the token, logout and certs endpoints of our own realm are passed through. "
        "If your client looks up a client secret, give it any: Keycloak ignores it for a public client"
    )


@router.post(f"{_OPENID}/token", operation_id="loginGetToken")
async def get_token(request: Request, realm: str) -> Response:
    return await _pass_on(request, realm, "token")


@router.post(f"{_OPENID}/logout", operation_id="loginLogout", status_code=204)
async def log_out(request: Request, realm: str) -> Response:
    return await _pass_on(request, realm, "logout")


@router.get(f"{_OPENID}/certs", operation_id="loginGetKeys")
async def read_keys(request: Request, realm: str) -> Response:
    return await _pass_on(request, realm, "certs")


@router.api_route("/{rest:path}", methods=["GET", "POST", "PUT", "DELETE"], include_in_schema=False)
async def _anything_else() -> Response:
    raise _not_passed()
