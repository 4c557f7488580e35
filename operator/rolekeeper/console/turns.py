"""Writes to one object, one at a time."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from weakref import WeakValueDictionary

from rolekeeper.admin.site import Site

_PROBE_AFTER_SECONDS = 1
_locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()


@asynccontextmanager
async def turn(target: str, site: Site) -> AsyncIterator[None]:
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
