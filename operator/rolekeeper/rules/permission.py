"""The answer to a question."""

from dataclasses import dataclass, field
from typing import NoReturn

from rolekeeper.api.names import Json
from rolekeeper.rules.model import LEVELS, Level, Rule

# By level asked for, the levels that give it. Comparing enums on each call would cost a fifth of a decision.
_ENOUGH = {
    word: tuple(level for level in Level if needed <= level < Level.DENIED)
    for word, needed in LEVELS.items()
    if needed is not Level.DENIED
}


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
        try:
            return self.level in _ENOUGH[access]
        except KeyError:
            raise ValueError(
                f"{access!r} is no level of access: ask for one of {', '.join(_ENOUGH)}"
            ) from None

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
