import asyncio
from unittest.mock import AsyncMock, Mock, patch

import pytest

from rolekeeper.keycloak import clashes
from rolekeeper.keycloak.groups import leave_groups
from rolekeeper.keycloak.realm import KeycloakError, NotRevoked, Unavailable


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(clashes, "_PAUSES", (0, 0))


@pytest.mark.parametrize(
    ("error", "seconds", "tries"),
    [
        (KeycloakError(500, "no"), 0, 3),
        (KeycloakError(409, "no"), 0, 3),
        (KeycloakError(400, "no"), 0, 1),
        (Unavailable(500, "no"), 0, 1),
        (KeycloakError(500, "a directory's timeout"), 5, 1),
    ],
)
def test_only_what_may_be_a_clash_is_tried_again(error, seconds, tries, monkeypatch):
    write = AsyncMock(side_effect=error)
    monkeypatch.setattr(clashes, "time", Mock(monotonic=lambda: write.await_count * seconds))
    with pytest.raises(type(error)):
        asyncio.run(clashes.retry_on_clash(write))
    assert write.await_count == tries


def test_every_group_is_left_once_before_any_is_tried_again():
    tried = []

    async def delete(*path):
        tried.append(path[-1])
        if path[-1] != "b":
            raise KeycloakError(500, "no")

    user, groups = (
        {"id": "1", "username": "ann", "enabled": True},
        [{"id": n, "path": f"/{n}"} for n in "abc"],
    )
    with patch("rolekeeper.keycloak.groups.try_to_end_sessions") as log_out, pytest.raises(NotRevoked):
        asyncio.run(leave_groups(Mock(delete=delete), user, groups))
    assert ("".join(tried), log_out.await_count) == ("abcacac", 1)
