"""Whether gaining or losing roles takes access away. A step that does so is never undone."""

from collections.abc import Collection

from rolekeeper.rules.model import Level, Role


def denies(roles: Collection[Role]) -> bool:
    """Gaining them may take access away."""
    return any(rule.level is Level.DENIED for role in roles for rule in role.rules)


def only_denies(roles: Collection[Role]) -> bool:
    """Losing them gives access, and takes none away."""
    return denies(roles) and all(
        not role.core_items and all(rule.level is Level.DENIED for rule in role.rules) for role in roles
    )
