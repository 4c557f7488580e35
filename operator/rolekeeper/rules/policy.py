"""The library's entry point."""

import os
import warnings
from collections.abc import Iterable, Mapping
from functools import lru_cache

from rolekeeper import files
from rolekeeper.api.names import BASE_NAMESPACE, ROLE_QUOTA
from rolekeeper.rules.compiler import denying_its_scope
from rolekeeper.rules.indexes import Plurals
from rolekeeper.rules.inventory import Inventory
from rolekeeper.rules.model import Role, RuleSet
from rolekeeper.rules.subject import Subject

_REMEMBERED_SUBJECTS = 1024


class Policy:
    """An unchanging set of roles and bindings. Make one with `from_files`."""

    def __init__(self, rules: RuleSet) -> None:
        self._rules = rules
        self._plurals = Plurals(rules.kinds)
        self._subject = lru_cache(_REMEMBERED_SUBJECTS)(self._new_subject)

    @classmethod
    def from_files(
        cls,
        paths: Iterable[str | os.PathLike[str]] | str | os.PathLike[str],
        *,
        namespace: str | None = None,
        base_namespace: str = BASE_NAMESPACE,
        role_quota: int = ROLE_QUOTA,
    ) -> "Policy":
        """Compile files and folders as the operator would. `namespace` is for Roles that name none.

        Raises `PolicyError` where a rule may have been lost. An invalid role fails closed, with a warning.
        """
        sources = files.read(paths, namespace=namespace, base_namespace=base_namespace)
        inventory = Inventory(sources, base_namespace, role_quota).require_whole()
        for warning in inventory.warnings():
            warnings.warn(warning, stacklevel=2)
        return cls(inventory.rules)

    def subject(self, roles: Iterable[str] = (), groups: Iterable[str] = ()) -> Subject:
        """Roles are `name` or `namespace:name`. Groups are paths, where `noc` is short for `/noc`."""
        if isinstance(roles, str) or isinstance(groups, str):
            raise TypeError("roles and groups are lists of names, not one string")
        return self._subject(frozenset(roles), frozenset(groups))

    def _new_subject(self, roles: frozenset[str], groups: frozenset[str]) -> Subject:
        return Subject(held_roles(self._rules, roles, groups).values(), self._plurals)


def group_path(group: str) -> str:
    return group if group.startswith("/") else f"/{group}"


def held_roles(rules: RuleSet, roles: Iterable[str], groups: Iterable[str]) -> Mapping[str, Role]:
    held = {reference: rules.roles[reference] for reference in roles if reference in rules.roles}
    for group in sorted(map(group_path, groups)):
        binding = rules.groups.get(group)
        for reference in binding.roles if binding else ():
            if reference in rules.roles:
                held[reference] = rules.roles[reference]
            elif binding and binding.deny_if_missing:
                held[reference] = denying_its_scope(
                    reference, f"missing, and {group} has onMissingRole: Deny"
                )
    return dict(sorted(held.items()))
