"""What several checks need to know, worked out once."""

from functools import cached_property

from rolekeeper.api.claims import Claim, IdentitySpec, oldest_claims
from rolekeeper.api.crds import KINDS
from rolekeeper.api.groups import UserGroupSpec
from rolekeeper.api.names import ADMINISTRATOR
from rolekeeper.api.users import UserSpec
from rolekeeper.files import Document
from rolekeeper.review.lint.findings import Finding
from rolekeeper.rules.inventory import Inventory
from rolekeeper.rules.model import Level, Role, Rule


class LintContext:
    def __init__(self, inventory: Inventory) -> None:
        self.inventory = inventory
        self.rules = inventory.rules
        self.claims: dict[str, dict[Claim[IdentitySpec], Document]] = {
            kind.name: inventory.claims(kind.name, kind.spec)
            for kind in KINDS
            if issubclass(kind.spec, IdentitySpec)
        }

    @cached_property
    def roles(self) -> list[Role]:
        """Those that count as written. Advice on the others would be about rules that are not in force."""
        return [r for r in self.rules.roles.values() if not r.error and r.reference != ADMINISTRATOR]

    @cached_property
    def first_denials(self) -> dict[str, Rule]:
        """By role."""
        return {
            rule.role: rule
            for role in self.roles
            for rule in reversed(role.rules)
            if rule.level is Level.DENIED
        }

    @cached_property
    def groups(self) -> list[tuple[UserGroupSpec, Document]]:
        return [(spec, doc) for spec, doc in self._counted("UserGroup") if isinstance(spec, UserGroupSpec)]

    @cached_property
    def users(self) -> list[tuple[UserSpec, Document]]:
        return [(spec, doc) for spec, doc in self._counted("User") if isinstance(spec, UserSpec)]

    def _counted(self, kind: str) -> list[tuple[IdentitySpec | None, Document]]:
        claims = self.claims[kind]
        return [(claim.spec, claims[claim]) for claim in oldest_claims(claims).values()]

    def about(self, rule: Rule, code: str, message: str) -> Finding:
        assert rule.position is not None
        document = self.inventory.role_documents[rule.role]
        return Finding.at(document, ("spec", rule.type, rule.position), code, message)


def cited(rule: Rule) -> str:
    """A rule may list hundreds of names."""
    text = str(rule)
    text = text if len(text) <= 120 else text[:117] + "..."
    return text if rule.position is None else f"{rule.type}[{rule.position}] ({text})"
