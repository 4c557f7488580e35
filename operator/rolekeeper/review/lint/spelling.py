"""Finds the name that was probably meant, without comparing it to every name."""

from collections.abc import Iterable
from functools import cached_property


class Speller:
    """Two words are near if dropping at most one letter from each makes them equal."""

    def __init__(self, names: Iterable[tuple[str, str]]) -> None:
        """Pairs of a way to write a name, and the name."""
        self._names = dict(names)

    @cached_property
    def _near(self) -> dict[str, str]:
        pairs = sorted(self._names.items(), reverse=True)
        return {short: name for word, name in pairs for short in _shortened(word)} | self._names

    def hint(self, word: str, otherwise: str) -> str:
        meant = next(filter(None, map(self._near.get, (word, *_shortened(word)))), None)
        return f"did you mean {meant}?" if meant else otherwise


def _shortened(word: str) -> list[str]:
    # Any two very short words would be near.
    return [word[:n] + word[n + 1 :] for n in range(len(word))] if len(word) > 2 else []
