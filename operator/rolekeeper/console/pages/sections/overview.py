"""What `rolekeeper status` knows, and the trusted CAs."""

from datetime import UTC, datetime

from fastapi import APIRouter, Response

from rolekeeper.admin import truststore
from rolekeeper.api.errors import RolekeeperError
from rolekeeper.console.pages.visit import Visiting
from rolekeeper.kube.health import examine

router = APIRouter()

# Its messages can name any of these.
_STANDS_FOR = ("users", "groups", "roles", "federationproviders")


@router.get("/")
async def overview(visit: Visiting) -> Response:
    if not all(visit.may("GET", collection) for collection in _STANDS_FOR):
        return visit.page("welcome")
    site, trusted, problem = visit.site, None, None
    parts = await examine(site.kube, site.namespace)
    try:
        trusted = await truststore.read(site)
    except RolekeeperError as error:
        problem = str(error)
    return visit.page("overview", parts=parts, trusted=trusted, problem=problem, now=datetime.now(UTC))
