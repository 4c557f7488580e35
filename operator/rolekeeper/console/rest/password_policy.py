"""The password policy."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from rolekeeper.admin import password_policy
from rolekeeper.console.rest.calls import Here, Write, item, reading, writing
from rolekeeper.console.rest.models import PasswordPolicy

router = APIRouter(tags=["password policy"])


@router.get("/passwordpolicy", **reading("adminGetPasswordPolicy", PasswordPolicy))
async def read_password_policy(
    site: Here,
    defaults: Annotated[bool, Query(alias="get-default", description="The defaults instead.")] = False,
) -> Response:
    return item(await password_policy.read(site, defaults=defaults))


@router.put("/passwordpolicy", **writing("adminUpdatePasswordPolicy"))
async def change_password_policy(write: Write, body: PasswordPolicy) -> Response:
    return await write(lambda guard: password_policy.update(guard, body.given("managedBy")))
