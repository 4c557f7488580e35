"""The authorizer within another Python program."""

import asyncio
import threading
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from typing import Any, Self

from rolekeeper.api.names import BASE_NAMESPACE, CLIENT
from rolekeeper.authorizer.errors import NotReady
from rolekeeper.authorizer.gate import Gate, Trust, open_gate
from rolekeeper.routes.actions import Verdict
from rolekeeper.routes.authorize import authorize


class Authorizer:
    """A context manager that follows the cluster's rule cache and the issuer's keys.

    It works in a thread of its own, so that it needs no event loop of yours and takes none of your signals.
    """

    def __init__(
        self,
        issuer: str,
        *,
        client: str | Iterable[str] = CLIENT,
        audience: str | None = None,
        trust_realm_roles: bool = False,
        jwks_url: str | None = None,
        issuer_ca: str | None = None,
        base_namespace: str = BASE_NAMESPACE,
        max_policy_age: float = 0,
    ) -> None:
        self._trust = Trust(
            issuer=issuer,
            clients=frozenset([client] if isinstance(client, str) else client),
            audience=audience,
            trust_realm_roles=trust_realm_roles,
            jwks_url=jwks_url,
            issuer_ca=issuer_ca,
            base_namespace=base_namespace,
            max_policy_age=max_policy_age,
        )
        self._running: tuple[Gate, asyncio.AbstractEventLoop, asyncio.Event] | None = None

    def __enter__(self) -> Self:
        started: Future[None] = Future()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run(started)), daemon=True)
        self._thread.start()
        started.result()
        return self

    def __exit__(self, *_: object) -> None:
        if running := self._running:
            running[1].call_soon_threadsafe(running[2].set)
        self._thread.join()

    @property
    def ready(self) -> bool:
        running = self._running
        return running is not None and running[0].why_unready() is None

    def authorize(self, token: str, request: Mapping[str, Any]) -> Verdict:
        """Raises `BadToken` or `NotReady`. It blocks for longer than an instant only to fetch a new key."""
        if not (running := self._running):
            raise NotReady("the Authorizer is not running: use it in a with block")
        gate, loop, _ = running
        caller = asyncio.run_coroutine_threadsafe(gate.caller(token), loop).result()
        return authorize(gate.subject(caller), request)

    async def _run(self, started: Future[None]) -> None:
        try:
            async with open_gate(self._trust, None) as gate:
                self._running = gate, asyncio.get_running_loop(), (stop := asyncio.Event())
                started.set_result(None)
                await stop.wait()
        except Exception as error:
            if started.done():
                raise
            started.set_exception(error)
        finally:
            self._running = None
