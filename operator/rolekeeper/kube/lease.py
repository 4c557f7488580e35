"""Leadership through a Kubernetes Lease.

The `kubernetes` package's LeaseLock cannot release a Lease or annotate it, and sets no time limit
on its requests, so this speaks to the same object directly.
"""

import asyncio
import logging
import secrets
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import LEASE, MANAGED_BY, Json
from rolekeeper.kube.client import Kube, KubeError
from rolekeeper.kube.resources import LEASES

log = logging.getLogger(__name__)

DURATION = 15  # a standby waits this long for an unchanged Lease
_TRUSTED_FOR = 10  # the leader stops writing well before that
_RENEW_EVERY = 2
_POLL_EVERY = 1
_REQUEST_TIMEOUT = 3


class LeaseLost(RolekeeperError):
    pass


class Lease:
    def __init__(self, kube: Kube, namespace: str) -> None:
        self.identity = f"{socket.gethostname()}_{secrets.token_hex(4)}"
        self.problem: str | None = "the Lease is not read yet"
        self.inherited: dict[str, str] = {}  # the annotations that earlier holders left
        self._kube = kube
        self._namespace = namespace
        self._held: Json | None = None
        self._trusted_until = 0.0
        self._writing = asyncio.Lock()
        self._hurry = asyncio.Event()

    def check(self) -> None:
        """Call it last thing before a write: a process that was frozen has not noticed anything yet."""
        if time.monotonic() >= self._trusted_until:
            raise LeaseLost("the Lease was not renewed in time")

    async def annotate(self, annotations: dict[str, str]) -> None:
        """Renew with these. It fails unless the Lease is ours, so whoever holds it next will see them."""
        try:
            # Soon, since renewals wait behind it.
            async with self._writing, asyncio.timeout(_REQUEST_TIMEOUT):
                await self._write(await self._current(), {}, annotations)
        except TimeoutError:
            raise KubeError(0, "writing the Lease timed out") from None

    def renew_soon(self) -> None:
        self._hurry.set()

    async def acquire(self) -> None:
        # Judged by how long we have seen it unchanged, since the holder's clock is not ours.
        seen: Json | None = None
        seen_since = 0.0
        while True:
            try:
                async with asyncio.timeout(_REQUEST_TIMEOUT):
                    lease = await self._kube.get(LEASES, self._namespace, LEASE)
                    spec = (lease or {}).get("spec", {})
                    if spec != seen:
                        seen, seen_since = spec, time.monotonic()
                    expired = time.monotonic() - seen_since > spec.get("leaseDurationSeconds", DURATION)
                    if expired or spec.get("holderIdentity") in (None, "", self.identity):
                        await self._take(lease)
                        return
                self.problem = None
            except (KubeError, TimeoutError) as error:
                self._note(error)
            await asyncio.sleep(_POLL_EVERY)

    async def hold(self, annotations: Callable[[], dict[str, str]]) -> None:
        """Renew until that fails for too long, or another has the Lease; then raise `LeaseLost`."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_RENEW_EVERY if self._held else _POLL_EVERY / 2):
                    await self._hurry.wait()
            self._hurry.clear()
            self.check()
            try:
                await self.annotate(annotations())
            except KubeError as error:
                self._note(error)

    async def release(self) -> None:
        """Lets a standby take over at once."""
        self._trusted_until = 0
        with suppress(TimeoutError, LeaseLost):
            async with asyncio.timeout(_REQUEST_TIMEOUT):
                for _ in range(2):  # a write that was cancelled may still land, and make the first conflict
                    with suppress(KubeError):
                        await self._write(await self._current(), {"holderIdentity": ""}, {})
                        break
        self._held, self._trusted_until = None, 0

    async def _current(self) -> Json:
        return self._ours(self._held or await self._kube.get(LEASES, self._namespace, LEASE))

    def _ours(self, lease: Json | None) -> Json:
        if not lease or lease.get("spec", {}).get("holderIdentity") != self.identity:
            self._trusted_until = 0
            raise LeaseLost("the Lease was deleted, or taken by another replica")
        return lease

    async def _take(self, lease: Json | None) -> None:
        lease = lease or {"metadata": {"namespace": self._namespace, "name": LEASE, "labels": MANAGED_BY}}
        spec = {
            "holderIdentity": self.identity,
            "leaseDurationSeconds": DURATION,
            "acquireTime": _now(),
            "leaseTransitions": lease.get("spec", {}).get("leaseTransitions", -1) + 1,
        }
        self.inherited = lease["metadata"].get("annotations", {})
        await self._write(lease, spec, {})

    async def _write(self, lease: Json, spec: Json, annotations: dict[str, str]) -> None:
        self._held = None  # unknown, should this write fail
        meta = {
            **lease["metadata"],
            "annotations": {**lease["metadata"].get("annotations", {}), **annotations},
        }
        started = time.monotonic()
        self._held = await self._kube.put(
            LEASES, {"metadata": meta, "spec": {**lease.get("spec", {}), **spec, "renewTime": _now()}}
        )
        self._trusted_until, self.problem = started + _TRUSTED_FOR, None

    def _note(self, error: Exception) -> None:
        if isinstance(error, KubeError) and error.status == 409:
            return  # another replica was quicker
        problem = f"cannot use the Lease {self._namespace}/{LEASE}: {str(error) or 'timed out'}"
        if problem != self.problem:
            log.warning("%s", problem)
        self.problem = problem


def _now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
