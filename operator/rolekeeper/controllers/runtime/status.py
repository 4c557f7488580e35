"""The one place that turns an outcome into an object's conditions and Events."""

from dataclasses import dataclass
from typing import Any, Protocol

from rolekeeper.api.names import Json
from rolekeeper.api.times import timestamp
from rolekeeper.controllers.runtime.outcome import Outcome, State
from rolekeeper.kube import events
from rolekeeper.kube.client import Kube, KubeError
from rolekeeper.kube.informer import Informer
from rolekeeper.kube.resources import Resource


@dataclass(frozen=True, slots=True)
class ObjectState:
    """An object's identity, and the status that it has now."""

    resource: Resource
    namespace: str
    name: str
    uid: str
    version: str
    generation: int
    status: Json

    def has_spec_of(self, other: "ObjectState") -> bool:
        return (self.uid, self.generation) == (other.uid, other.generation)

    @classmethod
    def of(cls, resource: Resource, obj: Json) -> "ObjectState":
        meta = obj["metadata"]
        return cls(
            resource,
            meta["namespace"],
            meta["name"],
            meta["uid"],
            meta["resourceVersion"],
            meta["generation"],
            obj.get("status") or {},
        )


def status_for(outcome: Outcome, generation: int, before: Json) -> Json:
    earlier = {condition["type"]: condition for condition in before.get("conditions", ())}
    ready = outcome.state is State.READY
    conditions = []
    for kind, status in {"Ready": str(ready), outcome.state.value: "True"}.items():
        unchanged = kind in earlier and earlier[kind]["status"] == status
        conditions.append(
            {
                "type": kind,
                "status": status,
                "reason": outcome.reason,
                "message": outcome.message,
                "observedGeneration": generation,
                "lastTransitionTime": earlier[kind]["lastTransitionTime"] if unchanged else timestamp(),
            }
        )
    return {"observedGeneration": generation, "conditions": conditions}


class _HasState(Protocol):
    @property
    def state(self) -> ObjectState: ...


class StatusWriter:
    """For the objects of one informer."""

    def __init__(self, kube: Kube, informer: Informer[Any]) -> None:
        self._kube = kube
        self._informer = informer
        self._written: dict[str, tuple[str, Outcome, Json | None]] = {}  # by uid, with the object's version
        # Our CRDs give every object a status. EDA's prune whatever is written, so there we only remember.
        self._unstored: dict[str, Json] = {}
        informer.listen(self._forget_deleted)

    def _forget_deleted(self, before: _HasState | None, after: _HasState | None) -> None:
        if after:
            return
        if before:
            gone = {before.state.uid}
        else:
            gone = self._written.keys() - {item.state.uid for item in self._informer.items.values()}
        for uid in gone:
            self._written.pop(uid, None)
            self._unstored.pop(uid, None)

    def is_written(self, state: ObjectState, outcome: Outcome, details: Json | None = None) -> bool:
        return self._written.get(state.uid) == (state.version, outcome, details)

    async def write(self, state: ObjectState, outcome: Outcome, details: Json | None = None) -> bool:
        """Only a difference, and returns whether there was one to store. A `None` detail is removed."""
        if self.is_written(state, outcome, details):
            return False
        written = await self._patch(state, outcome, details)
        version = written["metadata"]["resourceVersion"] if written else state.version
        self._written[state.uid] = (version, outcome, details)
        if written:
            self._informer.wrote(written)
        return bool(written)

    async def _patch(self, state: ObjectState, outcome: Outcome, details: Json | None) -> Json | None:
        """Returns the object if it was written."""
        stored = "observedGeneration" in state.status
        before = state.status if stored else self._unstored.get(state.uid, {})
        status = {**status_for(outcome, state.generation, before), **(details or {})}
        if all(before.get(key) == value for key, value in status.items()):
            return None
        written = None
        if stored:
            body = {"metadata": {"resourceVersion": state.version}, "status": status}
            try:
                written = await self._kube.patch(
                    state.resource, state.namespace, state.name, body, part="status"
                )
            except KubeError as error:
                if error.status in (404, 409):
                    return None  # it changed, and that change brings another pass
                raise
        else:
            self._unstored[state.uid] = status
        await self._record_events(state, outcome, before)
        return written

    async def _record_events(self, state: ObjectState, outcome: Outcome, before: Json) -> None:
        """Of a stall and of its end. Waiting is ordinary, and shows in the status alone."""
        was = next((c for c in before.get("conditions", ()) if c["type"] == State.STALLED), None)
        failed = outcome.state is State.STALLED
        if failed:
            news = was is None or (was["reason"], was["message"]) != (outcome.reason, outcome.message)
        else:
            news = was is not None
        if news:
            about = events.reference(state.resource, state.namespace, state.name, state.uid)
            await events.record(self._kube, about, outcome.reason, outcome.message, warning=failed)
