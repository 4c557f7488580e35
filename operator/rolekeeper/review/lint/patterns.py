"""The ways in which a rule can be written so as to match something."""

from functools import lru_cache
from itertools import accumulate


def paths_covering(path: str) -> tuple[str, ...]:
    """Every rule path that matches all that `path` does."""
    separator = path[0]
    parent, _, last = path.rpartition(separator)
    above = _ending_deep(parent, separator)
    if last in ("", "*", "**"):
        return path, *above
    return path, *above, f"{parent}{separator}*", f"{path}{separator}**"


def paths_surely_covering(path: str) -> tuple[str, ...]:
    """Without /a/** for /a, which EDA itself probably does not match. No advice may rely on that."""
    subtree = f"{path.removesuffix('/')}{path[0]}**"
    return tuple(other for other in paths_covering(path) if other != subtree)


@lru_cache(4096)
def _ending_deep(parent: str, separator: str) -> tuple[str, ...]:
    """/**, /a/** and /a/b/** for /a/b. Parents repeat far more than paths do."""
    starts = accumulate(segment + separator for segment in parent.split(separator))
    return tuple(start + "**" for start in starts)


def groups_covering(group: str) -> tuple[str, ...]:
    """Likewise for an entry of apiGroups."""
    return "*", group.partition("/")[0] + "/*", group
