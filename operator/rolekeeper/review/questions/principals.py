"""Who asks: from users and groups to the roles that they hold."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from rolekeeper.api.names import FEDERATIONS_GROUP
from rolekeeper.review.questions.targets import suggestion
from rolekeeper.rules.indexes import Plurals
from rolekeeper.rules.model import Role, Rule, RuleSet
from rolekeeper.rules.policy import group_path, held_roles
from rolekeeper.rules.subject import Subject


@dataclass(frozen=True)
class Memberships:
    groups: Mapping[str, set[str]]  # by user name
    from_keycloak: bool = False

    def caveats(self, rules: RuleSet) -> Iterator[str]:
        if not self.from_keycloak and any(path.startswith(f"/{FEDERATIONS_GROUP}/") for path in rules.groups):
            yield "membership of directory groups is unseen: give --keycloak-url to include it"


class Principal:
    """Holds at once all the roles of these users, groups and roles."""

    def __init__(
        self,
        rules: RuleSet,
        memberships: Memberships,
        users: Sequence[str] = (),
        groups: Sequence[str] = (),
        roles: Sequence[str] = (),
    ) -> None:
        self._policy, self._memberships = rules, memberships
        self._users = [user.lower() for user in users]  # as Keycloak stores them
        self._groups, self._roles = [*map(group_path, groups)], roles
        self.plurals = Plurals(rules.kinds)
        ways: dict[str, list[str]] = {path: [] for path in self._groups}
        for user in self._users:
            for path in sorted(memberships.groups.get(user, ())):
                ways.setdefault(path, [f"user {user}"])
        self.held: Mapping[str, Role] = held_roles(rules, roles, ways)
        self.subject = Subject(self.held.values(), self.plurals)
        # By reference, missing roles too: the first way that leads to each.
        self.chains = {reference: [f"role {reference}"] for reference in roles}
        for path, way in ways.items():
            for reference in rules.groups[path].roles if path in rules.groups else ():
                self.chains.setdefault(reference, [*way, f"group {path}", f"role {reference}"])

    def __str__(self) -> str:
        return " and ".join(f"{kind} {name}" for kind, names, _ in self._named() for name in names)

    @cached_property
    def rules(self) -> list[Rule]:
        return [rule for role in self.held.values() for rule in role.rules]

    def unknown(self) -> Iterator[str]:
        for kind, names, known in self._named():
            for name in names:
                if name not in known:
                    where = "Keycloak" if kind == "user" and self._memberships.from_keycloak else "the policy"
                    same = (other for other in known if other.endswith((f":{name}", f"/{name.lstrip('/')}")))
                    cure = f": did you mean {found}?" if (found := min(same, default="")) else ""
                    yield f"{where} has no {kind} {name}{cure or suggestion(name, known)}"

    def caveats(self) -> Iterator[str]:
        if self._users:
            yield from self._memberships.caveats(self._policy)

    def problems(self) -> Iterator[str]:
        """Why it may hold less than it seems to."""
        for user in self._users:
            if self._memberships.groups.get(user) == set():
                yield f"user {user} is disabled, or in no group"
        for reference, chain in self.chains.items():
            if reference not in self.held:
                yield f"{' -> '.join(chain)} does not exist, so it neither grants nor denies"
            elif error := self.held[reference].error:
                yield f"{' -> '.join(chain)} grants nothing: {error}"

    def _named(self) -> list[tuple[str, Sequence[str], Mapping[str, object]]]:
        return [
            ("user", self._users, self._memberships.groups),
            ("group", self._groups, self._policy.groups),
            ("role", self._roles, self._policy.roles),
        ]
