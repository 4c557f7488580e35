"""How each write begins, from the REST API or a page."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from weakref import WeakValueDictionary

from rolekeeper.admin.guard import Guard
from rolekeeper.admin.site import Site
from rolekeeper.authorizer.tokens import Caller
from rolekeeper.console.backends import Backends
from rolekeeper.rules.subject import Subject

_PROBE_AFTER_SECONDS = 1
_locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()


@asynccontextmanager
async def guarded_turn(
    backends: Backends, caller: Caller, target: str, check_rules: Callable[[Subject], None]
) -> AsyncIterator[Guard]:
    """The rules are checked again once it has come, by the groups that the caller has then."""
    async with _turn(target, backends.site):
        guard = await backends.guard(caller)
        check_rules(guard.subject)
        yield guard


@asynccontextmanager
async def _turn(target: str, site: Site) -> AsyncIterator[None]:
    """Keycloak cannot make a write conditional, so at least ours take turns."""
    lock = _locks.setdefault(target, asyncio.Lock())
    while True:
        with suppress(TimeoutError):
            async with asyncio.timeout(_PROBE_AFTER_SECONDS):
                await lock.acquire()
            break
        await site.realm.openid.issuer()  # or each would wait out a silent Keycloak in turn
    try:
        yield
    finally:
        lock.release()
