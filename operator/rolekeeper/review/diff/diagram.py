"""Describes exactly, and briefly, where two answers to infinitely many paths differ.

At any point only finitely many next segments are told apart from all the others. So the paths form a
finite tree, which is reduced by merging equal branches, and then read as patterns with exceptions.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple, Protocol

from rolekeeper.rules.model import Level


class Shift(NamedTuple):
    before: Level
    after: Level


SAME = Shift(Level.UNMATCHED, Level.UNMATCHED)  # stands for every unchanged answer, so that they all merge


def shift(before: Level, after: Level) -> Shift:
    return SAME if before == after else Shift(before, after)


class Cursor(Protocol):
    """A place among the paths, on both sides of a change."""

    @property
    def key(self) -> Hashable:
        """Equal where all that follows is equal."""

    def uniform(self) -> Shift | None:
        """The shift of this path and all below it, if that is known to be one."""

    def here(self) -> Shift | None:
        """None where no request can end."""

    def names(self) -> Collection[str]:
        """The next segments that may differ from all others."""

    def step(self, name: str) -> "Cursor": ...

    def negligible(self, name: str) -> bool:
        """Not worth listing as an exception, if nothing changes under it."""


@dataclass(frozen=True, eq=False)
class _Branch:
    here: Shift | None
    other: "_Tree"
    named: dict[str, "_Tree"]


_Tree = Shift | _Branch


class Segment(NamedTuple):
    """One of `names`, or if `negated` anything else."""

    names: tuple[str, ...]
    negated: bool = False


class Pattern(NamedTuple):
    segments: tuple[Segment, ...]
    open_ended: bool  # zero or more further segments follow


@dataclass
class Region:
    shift: Shift
    pattern: Pattern
    witness: tuple[str, ...]  # a path in it; where the region is open-ended, so is any longer one
    exceptions: list[Pattern] = field(default_factory=list)


def unused_name(taken: Collection[str]) -> str:
    return next(name for number in count() if (name := f"other{number or ''}") not in taken)


def changed_regions(start: Cursor) -> list[Region]:
    """They do not overlap, none is empty, and together they hold every changed path."""
    regions: list[Region] = []
    _read(_Reducer().tree(start), (), (), None, regions)
    return [region for region in regions if region.shift != SAME]


class _Reducer:
    def __init__(self) -> None:
        self._by_place: dict[Hashable, _Tree] = {}
        self._by_shape: dict[Hashable, _Branch] = {}

    def tree(self, cursor: Cursor) -> _Tree:
        if known := cursor.uniform() or self._by_place.get(cursor.key):
            return known
        names = cursor.names()
        other, named = self.tree(cursor.step(unused_name(names))), {}
        for name in names:
            child = self.tree(cursor.step(name))
            if child != other and not (child == SAME and cursor.negligible(name)):
                named[name] = child
        here, tree = cursor.here(), other
        if named or isinstance(other, _Branch) or here not in (None, other):
            tree = self._by_shape.setdefault(
                (here, other, frozenset(named.items())), _Branch(here, other, named)
            )
        self._by_place[cursor.key] = tree
        return tree


def _read(
    tree: _Tree,
    segments: tuple[Segment, ...],
    path: tuple[str, ...],
    around: Region | None,
    regions: list[Region],
) -> None:
    """What holds far down the unnamed segments is the rule here, and all else an exception to it."""

    def begin(shift: Shift, pattern: Pattern, witness: tuple[str, ...]) -> Region:
        if around:
            around.exceptions.append(pattern)
        regions.append(Region(shift, pattern, witness))
        return regions[-1]

    end, witness = tree, path
    while isinstance(end, _Branch):
        witness = (*witness, unused_name(end.named))
        end = end.other
    if around is None or around.shift != end:
        around = begin(end, Pattern(segments, open_ended=True), witness)
    if not isinstance(tree, _Branch):
        return
    if tree.here is not None and tree.here != around.shift:
        begin(tree.here, Pattern(segments, open_ended=False), path)
    alike: defaultdict[_Tree, list[str]] = defaultdict(list)
    for name in sorted(tree.named):
        alike[tree.named[name]].append(name)
    for child, names in alike.items():
        _read(child, (*segments, Segment(tuple(names))), (*path, names[0]), around, regions)
    others = Segment(tuple(sorted(tree.named)), negated=True)
    _read(tree.other, (*segments, others), (*path, unused_name(tree.named)), around, regions)
