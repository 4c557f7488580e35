"""One page of the users, at a cost that does not grow with their number."""

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from dataclasses import dataclass, field

from rolekeeper.admin.directories import failing_directories
from rolekeeper.admin.errors import NotFound
from rolekeeper.admin.site import Site, for_each
from rolekeeper.admin.user_list import Filter, group_at, is_locked, search_query, stored_users
from rolekeeper.api.names import Json
from rolekeeper.api.text import brief
from rolekeeper.keycloak.groups import members_of
from rolekeeper.keycloak.realm import KeycloakError, Realm
from rolekeeper.keycloak.users import UserColumns

# Keycloak sorts only by name, and tells of logins only for one user at a time. So any other order, and
# the filter for lockouts, covers this many users. Each size of page divides it.
WINDOW = 200
_IN_THE_LIST = ("username", "firstName", "lastName", "enabled")


@dataclass(frozen=True)
class UserPage:
    rows: list[Json]
    size: int  # how far on the next page starts
    more: bool
    total: int | None  # if it is known
    covers: range | None  # the places by name that the order or the filter covers, unless that is all
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Span:
    users: list[Json]
    more: bool
    total: int | None
    imported: bool = False


async def page(site: Site, wanted: Filter, order: str, descending: bool, first: int, size: int) -> UserPage:
    realm, columns = site.realm, await UserColumns.of(site.realm)
    by_name = order == "username" and not wanted.locked and (wanted.lets_all_pass or not descending)
    size = WINDOW if wanted.locked else size
    start, length = (first, size) if by_name else (first - first % WINDOW, WINDOW)
    span = await _span(realm, wanted, start, length, backwards=by_name and descending)
    users, skip = span.users, first - start
    if order in _IN_THE_LIST:  # so the other columns are needed only for those shown
        users = users if by_name else sorted(users, key=_by(order), reverse=descending)
        users, skip = users[skip : skip + size], 0
    rows = await for_each(users, columns.row)
    rows = [row | {"locked": is_locked(user, row)} for user, row in zip(users, rows, strict=True)]
    if order not in _IN_THE_LIST:
        rows.sort(key=_by(order), reverse=descending)
    notes = [
        f"Keycloak cannot use the directory {name}, so its users are missing or shown as disabled."
        for name in (await failing_directories(realm) if columns.providers else ())
    ]
    if span.imported and first:
        notes.append("Users were just imported from a directory, so the earlier pages have changed.")
    return UserPage(
        [row for row in rows[skip : skip + size] if row["locked"] or not wanted.locked],
        size,
        span.more or first + size < start + len(span.users),
        None if wanted.locked else span.total,
        range(start, start + len(span.users)) if not by_name and (start or span.more) else None,
        notes,
    )


async def names(site: Site, wanted: Filter, most: int) -> list[str]:
    return [user["username"] for user in (await _span(site.realm, wanted, 0, most, backwards=False)).users]


def _by(column: str) -> Callable[[Json], str]:
    def key(row: Json) -> str:
        value = row.get(column) or 0
        if isinstance(value, str):
            return "" if column == "lastSuccessfulLogin" and not value[0].isdigit() else value.casefold()
        return f"{value:012}" if value else ""

    return key


async def _span(realm: Realm, wanted: Filter, start: int, length: int, *, backwards: bool) -> _Span:
    """In the order of their names."""
    try:
        if wanted.lets_all_pass:
            return await _counted(realm, start, length, backwards=backwards)
        return await _filtered(_candidates(realm, wanted), wanted, start, length)
    except KeycloakError as error:
        if error.status != 400 or wanted.group:  # as Keycloak answers while some directories fail
            raise
    users = sorted(filter(wanted.may_pass, await stored_users(realm)), key=_by("username"), reverse=backwards)
    return _Span(users[start : start + length], start + length < len(users), len(users))


async def _counted(realm: Realm, start: int, length: int, *, backwards: bool) -> _Span:
    total = stored = await realm.get("users", "count")
    # Keycloak turns to the directories, and imports from them, only beyond those whom it has.
    if start + length >= stored and await _listed(realm, stored, WINDOW):
        total = await realm.get("users", "count")
    end = min(start + length, total)
    users = await _listed(realm, total - end if backwards else start, end - start) if start < end else []
    return _Span(users[::-1] if backwards else users, end < total, total, total > stored)


async def _filtered(users: AsyncGenerator[Json, None], wanted: Filter, start: int, length: int) -> _Span:
    passed: dict[str, Json] = {}
    async with aclosing(users):
        async for user in users:
            if wanted.may_pass(user):
                passed[user["username"]] = user
            if len(passed) > start + length:
                return _Span(list(passed.values())[start:-1], True, None)
    return _Span(list(passed.values())[start:], False, len(passed))


async def _candidates(realm: Realm, wanted: Filter) -> AsyncGenerator[Json, None]:
    if wanted.group is not None:
        if (group := await group_at(realm, wanted.group)) is None:
            raise NotFound(f"there is no group {brief(wanted.group)}")
        for user in sorted(await members_of(realm, group), key=_by("username")):
            yield user
        return
    first = 0
    while users := await _listed(realm, first, WINDOW, **search_query(wanted.text)):
        first += len(users)
        for user in users:
            yield user


async def _listed(realm: Realm, first: int, most: int, **query: str) -> list[Json]:
    users: list[Json] = await realm.get("users", first=first, max=most, **query)
    return users
