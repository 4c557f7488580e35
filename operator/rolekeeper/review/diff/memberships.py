"""Changes to who holds which roles: bindings, and the groups that Users declare."""

from dataclasses import dataclass

from rolekeeper.api.groups import ADMINISTRATORS_PATH
from rolekeeper.api.names import ADMIN_USER, Json
from rolekeeper.api.users import UserSpec
from rolekeeper.review.diff.changes import Comparison, Holder
from rolekeeper.rules.inventory import Inventory
from rolekeeper.rules.model import RuleSet
from rolekeeper.rules.policy import group_path, held_roles


@dataclass(frozen=True)
class Reassignment:
    """A group's roles, or a user's groups."""

    holder: Holder
    added: list[str]
    removed: list[str]
    widening: bool
    enabled: bool | None = None  # of a user, where that changes

    def as_json(self) -> Json:
        return {
            self.holder.kind: self.holder.name,
            "added": self.added,
            "removed": self.removed,
            "widening": self.widening,
            **({} if self.enabled is None else {"enabled": self.enabled}),
        }


def declared_groups(inventory: Inventory) -> dict[str, set[str]]:
    """Group paths by user name. A disabled user has none; a directory's groups are not in any resource."""
    groups = {ADMIN_USER: {ADMINISTRATORS_PATH}}
    for username, (claim, _) in inventory.counted("User", UserSpec).items():
        if claim.spec:
            groups[username] = (
                set(map(group_path, claim.spec.groups or ())) if claim.spec.enabled is not False else set()
            )
    return groups


def changed_bindings(old: RuleSet, new: RuleSet, widened: dict[str, bool]) -> list[Reassignment]:
    """Only of the groups whose access changes, which `widened` has by path."""
    changed = []
    for path, widening in widened.items():
        before, after = (
            {*rules.groups[path].roles} if path in rules.groups else set() for rules in (old, new)
        )
        if before != after:
            changed.append(
                Reassignment(Holder("group", path), sorted(after - before), sorted(before - after), widening)
            )
    return changed


def changed_memberships(old: Inventory, new: Inventory) -> list[Reassignment]:
    """Only of the users whose access changes."""
    earlier, later = declared_groups(old), declared_groups(new)
    was_off, is_off = _disabled(old), _disabled(new)
    comparison, changed = Comparison(old.rules, new.rules), []
    for username in sorted({*earlier, *later}):
        user, before, after = (
            Holder("user", username),
            earlier.get(username, set()),
            later.get(username, set()),
        )
        lists = sorted(after - before), sorted(before - after)
        if username in later and (username in was_off) != (username in is_off):
            # Enabling gives back whatever groups Keycloak has, and a disabled user can use no lifted denial.
            changed.append(Reassignment(user, *lists, username in was_off, enabled=username in was_off))
        elif before != after:
            held = (held_roles(old.rules, [], before).values(), held_roles(new.rules, [], after).values())
            if changes := list(comparison.changes(user, *held)):
                changed.append(Reassignment(user, *lists, any(change.widening for change in changes)))
    return changed


def _disabled(inventory: Inventory) -> set[str]:
    users = inventory.counted("User", UserSpec)
    return {username for username, (claim, _) in users.items() if claim.spec and claim.spec.enabled is False}
