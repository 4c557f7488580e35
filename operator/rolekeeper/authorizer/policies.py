"""The policy in use, and how old it is."""

import asyncio
import logging
import math
import time
from contextlib import suppress
from typing import Any, NamedTuple

import kopf

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import LEASE, RULE_CACHE, Json
from rolekeeper.api.report import Confirmation
from rolekeeper.kube.cache_reader import CacheReader
from rolekeeper.kube.client import Kube
from rolekeeper.kube.informer import Informer
from rolekeeper.kube.kopf_operator import KopfOperator, new_registry
from rolekeeper.kube.resources import CONFIG_MAPS, LEASES, Selection
from rolekeeper.kube.tasks import run_together
from rolekeeper.rules.cache.packing import pack
from rolekeeper.rules.model import RuleSet
from rolekeeper.rules.policy import Policy, successor

log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5
_registry = new_registry()


class _Informers(NamedTuple):
    root: Informer[Json]
    lease: Informer[Confirmation | None]


class FixedPolicy:
    """From files, which are read once."""

    problem = None
    age = 0.0

    def __init__(self, rules: RuleSet) -> None:
        self.policy: Policy | None = Policy(rules)
        self.rules = rules
        self.digest = pack(rules).digest

    async def follow(self) -> None:
        return


class ClusterPolicy:
    """The last whole version of the rule cache. One that is damaged, unknown or gone changes nothing."""

    def __init__(self, kube: Kube, namespace: str) -> None:
        self.policy: Policy | None = None
        self.rules = RuleSet()
        self.digest = ""
        self.problem: str | None = f"{RULE_CACHE} is not read yet"
        self._reader = CacheReader(kube, namespace)
        self._root: Informer[Json] = Informer(
            kube, Selection(CONFIG_MAPS, namespace, RULE_CACHE), lambda obj, _: obj
        )
        self._lease: Informer[Confirmation | None] = Informer(
            kube, Selection(LEASES, namespace, LEASE), lambda obj, _: Confirmation.on(obj)
        )
        informers = _Informers(self._root, self._lease)
        self._operator = KopfOperator(kube, _registry, informers, memo=informers)
        self._version = -1
        self._confirmed_at = -math.inf
        self._changed = asyncio.Event()
        self._root.listen(lambda *_: self._changed.set())
        self._lease.listen(lambda *_: self._take_confirmation())

    @property
    def age(self) -> float:
        """Seconds since the leader last found this policy, or an earlier one, to be current."""
        return max(time.time() - self._confirmed_at, 0)

    async def follow(self) -> None:
        await run_together(self._operator.run(), self._load_each_version())

    async def _load_each_version(self) -> None:
        patience = None
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(patience):
                    await self._changed.wait()
            self._changed.clear()
            patience = None if await self._load() else _RETRY_SECONDS

    async def _load(self) -> bool:
        """False if trying again could help."""
        root = next(iter(self._root.items.values()), None)
        if root is None:
            self._note(self._root.problem or f"there is no ConfigMap {RULE_CACHE}: is the operator running?")
            return True
        try:
            snapshot = await self._reader.follow(root)
        except RolekeeperError as error:
            self._note(str(error))
            return False
        if snapshot.digest != self.digest:
            self.policy = successor(self.policy, snapshot.rules) if self.policy else Policy(snapshot.rules)
            self.rules, self.digest = snapshot.rules, snapshot.digest
            log.info("policy %s is in use: %d roles", snapshot.digest[:12], len(snapshot.rules.roles))
        self._version, self.problem = int(root["metadata"]["resourceVersion"]), None
        self._take_confirmation()
        return True

    def _take_confirmation(self) -> None:
        for confirmation in self._lease.items.values():
            if confirmation and confirmation.version <= self._version:
                self._confirmed_at = confirmation.at.timestamp()

    def _note(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("%s; %s", problem, "the last policy stays" if self.policy else "nothing is allowed")
        self.problem = problem


@kopf.on.event("v1", "configmaps", registry=_registry)
def _rule_cache(event: kopf.RawEvent, memo: _Informers, **_: Any) -> None:
    memo.root.take(event)


@kopf.on.event("coordination.k8s.io/v1", "leases", registry=_registry)
def _leaders_lease(event: kopf.RawEvent, memo: _Informers, **_: Any) -> None:
    memo.lease.take(event)
