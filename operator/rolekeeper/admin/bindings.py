"""The UserGroups, which give groups their roles."""

from dataclasses import dataclass, replace
from functools import cached_property

from rolekeeper.admin.resources import Resources
from rolekeeper.admin.site import Site
from rolekeeper.api.claims import Claim, claim_of
from rolekeeper.api.groups import UserGroupSpec
from rolekeeper.api.names import Json
from rolekeeper.kube.resources import USER_GROUPS
from rolekeeper.rules.bindings import bindings_of
from rolekeeper.rules.model import Binding, RuleSet


def user_groups(site: Site) -> Resources:
    return Resources(site.kube, USER_GROUPS, site.namespace)


@dataclass(frozen=True)
class Bindings:
    objects: dict[Claim[UserGroupSpec], Json]

    @classmethod
    async def read(cls, site: Site) -> "Bindings":
        claimed = [(claim_of(UserGroupSpec, obj), obj) for obj in await user_groups(site).all()]
        return cls(dict(sorted(claimed, key=lambda pair: (pair[0].created, pair[0].name))))

    @cached_property
    def by_path(self) -> dict[str, Binding]:
        return bindings_of(self.objects)

    @cached_property
    def _naming(self) -> dict[str, list[Json]]:
        naming: dict[str, list[Json]] = {}
        for claim, obj in self.objects.items():
            naming.setdefault(claim.target, []).append(obj)
        return naming

    def naming(self, path: str) -> list[Json]:
        """Oldest first. Only that one counts, until it is deleted."""
        return self._naming.get(path, [])

    def counting(self, path: str) -> Json | None:
        return next(iter(self.naming(path)), None)

    def roles_of(self, path: str) -> list[str]:
        return list(((self.counting(path) or {}).get("spec") or {}).get("roles") or ())

    def holding(self, reference: str) -> list[str]:
        return sorted(path for path, binding in self.by_path.items() if reference in binding.roles)

    def laid_over(self, rules: RuleSet) -> RuleSet:
        """The operator may lag behind."""
        return replace(rules, groups={**rules.groups, **self.by_path})

    def is_taken(self, name: str) -> bool:
        return any(claim.name == name for claim in self.objects)


def rebound(rules: RuleSet, path: str, binding: Binding | None) -> RuleSet:
    others = {key: other for key, other in rules.groups.items() if key != path}
    return replace(rules, groups={**others, path: binding} if binding else others)


def alike(one: Binding | None, other: Binding | None) -> bool:
    """The cache keeps no order."""
    first, second = ((set(b.roles), b.deny_if_missing) if b else None for b in (one, other))
    return first == second
