"""The answer to a question."""

from dataclasses import dataclass, field
from typing import NoReturn

from rolekeeper.api.names import Json
from rolekeeper.rules.model import LEVELS, Level, Rule


@dataclass(frozen=True, slots=True, repr=False)
class Permission:
    """Use `allows`, `access`, `denied` and `error`. The other members are internal."""

    level: Level
    rule: Rule | None = field(default=None, compare=False)  # the one that decided
    error: str | None = None  # why the request itself was refused

    @property
    def access(self) -> str:
        """`none`, `read`, `readPropose` or `readWrite`."""
        return self.level.word

    @property
    def denied(self) -> bool:
        """A `none` rule matches, so no grant can help."""
        return self.level is Level.DENIED

    def allows(self, access: str) -> bool:
        needed = LEVELS.get(access, Level.DENIED)
        if needed is Level.DENIED:
            raise ValueError(f"{access!r} is no level of access: ask for read, readPropose or readWrite")
        return needed <= self.level < Level.DENIED

    def as_json(self) -> Json:
        answer: Json = {"access": self.access}
        if self.denied:
            answer["denied"] = True
        if self.error:
            answer["error"] = self.error
        return answer

    def __bool__(self) -> NoReturn:
        # Any object is true by default, which would make `if subject.url(path):` allow everything.
        raise TypeError('a Permission is neither true nor false: use .allows("read")')

    def __str__(self) -> str:
        return self.access

    def __repr__(self) -> str:
        return f"Permission({self.as_json()})"


UNMATCHED = Permission(Level.UNMATCHED)


def refused(why: object) -> Permission:
    return Permission(Level.UNMATCHED, error=str(why))


def stronger(first: Permission, second: Permission) -> Permission:
    return second if second.level > first.level else first
