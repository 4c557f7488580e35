"""Where the answers about core access items differ.

Names are without number, so several items together cover another only if one of them does alone.
"""

from collections.abc import Collection, Iterator
from itertools import product
from string import ascii_lowercase

from rolekeeper.review.diff.diagram import Pattern, Region, Segment, Shift
from rolekeeper.rules.core_items import closing_role, covers
from rolekeeper.rules.model import Level, Role

_ALLOWED = Level.READ_WRITE


def changed_items(old: Collection[Role], new: Collection[Role]) -> Iterator[Region]:
    (before, was), (after, now) = _side(old), _side(new)
    if (before, was) == (after, now):
        return
    fresh = _unused_name([*was, *now])
    for shift, items, others in (
        (Shift(before, _ALLOWED), now, was),
        (Shift(_ALLOWED, after), was, now),
        (Shift(before, after), ["*"] * (before != after), [*was, *now]),
    ):
        left_out = list(others)
        for item in items:
            if not any(covers(other, item) for other in others):
                exceptions = [_pattern(other) for other in left_out if _overlap(item, other)]
                yield Region(shift, _pattern(item), _witness(item, fresh), exceptions)
                left_out.append(item)  # so that no two regions overlap


def gained_items(old: Collection[Role], new: Collection[Role], own: Collection[Role]) -> Iterator[Region]:
    """Those of `new` that neither `old` nor `own` gives. A region may hold more than is gained."""
    (_, was), (_, now), (level, held) = _side(old), _side(new), _side(own)
    for item in now:
        if not any(covers(other, item) for other in (*was, *held)):
            witness = _witness(item, _unused_name([*was, *now, *held]))
            yield Region(Shift(level, _ALLOWED), _pattern(item), witness)


def _unused_name(items: list[str]) -> str:
    taken = {name for item in items for name in item.split("/")}
    return next(
        name
        for more in product(["", *ascii_lowercase], repeat=8)
        if (name := "other" + "".join(more)) not in taken
    )


def _witness(item: str, fresh: str) -> tuple[str, ...]:
    return tuple(("*/*" if item == "*" else item).replace("*", fresh).split("/"))


def _side(roles: Collection[Role]) -> tuple[Level, list[str]]:
    """The answer where no item matches, and the items that no other covers."""
    if closing_role(roles):
        return Level.DENIED, []
    items = {item for role in roles for item in role.core_items}
    wild = [item for item in items if "*" in item]
    return Level.UNMATCHED, sorted(i for i in items if not any(w != i and covers(w, i) for w in wild))


def _overlap(one: str, other: str) -> bool:
    return any(
        len(a) == len(b) and all("*" in pair or pair[0] == pair[1] for pair in zip(a, b, strict=True))
        for a, b in product(_forms(one), _forms(other))
    )


def _forms(item: str) -> list[list[str]]:
    """With each wildcard standing for one part."""
    first, *rest = item.split("/")
    return [[first, "*"], [first, "*", "*"]] if rest in ([], ["*"]) else [[first, *rest]]


def _pattern(item: str) -> Pattern:
    return Pattern(tuple(Segment((name,)) for name in item.split("/")), open_ended=False)
