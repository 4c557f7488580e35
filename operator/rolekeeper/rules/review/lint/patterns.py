"""The ways in which a rule can be written so as to match something."""

from functools import lru_cache

from rolekeeper.rules.indexes import rule_segments


@lru_cache(4096)
def paths_covering(path: str) -> tuple[str, ...]:
    """Every rule path that matches all that `path` does."""
    separator, segments = path[0], rule_segments(path)
    paths, start = [path], separator
    for segment in segments:
        paths.append(start + "**")
        start += segment + separator
    last = segments[-1] if segments else None
    if last not in ("*", "**"):
        paths.append(start + "**")
        if last:
            paths.append(path.removesuffix(last) + "*")
    return tuple(paths)


def groups_covering(group: str) -> tuple[str, ...]:
    """Likewise for an entry of apiGroups."""
    return "*", group.partition("/")[0] + "/*", group
