"""The stylesheet, the script and the icon."""

from fastapi import APIRouter, Response

from rolekeeper.admin.errors import NotFound
from rolekeeper.console.pages.rendering import ASSETS, asset, asset_url
from rolekeeper.console.pages.visit import Visiting

router = APIRouter()


@router.get("/static/{name}")
async def read_asset(visit: Visiting, name: str) -> Response:
    if name not in ASSETS:
        raise NotFound("there is no such file")
    # During a rollout, a replica is asked for the files of another release.
    keeping = "max-age=31536000, immutable" if visit.address == asset_url(name) else "no-store"
    return Response(asset(name), headers={"Cache-Control": keeping}, media_type=ASSETS[name])
