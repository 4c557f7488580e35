"""Whether a change gives any access that its author lacks."""

from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass, field

from rolekeeper.api.names import RESOURCE_RULES, TABLE_RULES, URL_RULES
from rolekeeper.review.diff.changes import Change, Holder, first_cursor
from rolekeeper.review.diff.core_items import gained_items
from rolekeeper.review.diff.cursors import ResourceCursor, Resources
from rolekeeper.review.diff.diagram import SAME, Cursor, Region, Shift, changed_regions, shift
from rolekeeper.rules.compiler import administrator
from rolekeeper.rules.indexes import Plurals
from rolekeeper.rules.model import Level, Role, scope_of
from rolekeeper.rules.subject import Scope

Roles = Collection[Role]

EVERYTHING = administrator()
_EVERY_RESOURCE = Role(EVERYTHING.reference, tuple(EVERYTHING.of_type(RESOURCE_RULES)))
_NO_RESOURCE = Role(
    EVERYTHING.reference, tuple(r._replace(level=Level.DENIED) for r in _EVERY_RESOURCE.rules)
)
_DECIDED_BY = {
    "url": (URL_RULES,),
    "gvr": (RESOURCE_RULES,),
    "gvk": (RESOURCE_RULES,),
    "table": (TABLE_RULES, RESOURCE_RULES),
}


@dataclass(frozen=True)
class Author:
    """Each answer is one example, in which `before` is the author's level and `after` the level at stake."""

    name: str
    roles: Roles
    plurals: Plurals
    # Many groups, members and namespaces have the same rules.
    _regions: dict[Hashable, list[Region]] = field(default_factory=dict, init=False, compare=False)

    def lacks_of(self, held: Roles) -> Change | None:
        """Of all that these roles give together."""
        return next(self._lacks((), held), None)

    def lacks_for(self, old: Roles, new: Roles) -> Change | None:
        """Of all that anyone could gain whose roles change so, whatever else they hold."""
        # Whoever is denied a resource lacks its implicit tables, and so gains by a rule that names them.
        others: list[Roles] = [(), (_NO_RESOURCE,)]
        if has_denial(old):  # lifting it lets other grants through, and their implicit tables
            others += [(_EVERY_RESOURCE,), (EVERYTHING,)]
        return next((gap for more in others for gap in self._lacks([*old, *more], [*new, *more])), None)

    def _lacks(self, old: Roles, new: Roles) -> Iterator[Change]:
        named = tuple(sorted({s for role in (*old, *new, *self.roles) if (s := scope_of(role.reference))}))
        for namespace in (None, *named):
            before, after, own = (
                Scope([role for role in side if scope_of(role.reference) in (None, namespace)])
                for side in (old, new, self.roles)
            )
            for kind, region in self._in_scope(before, after, own):
                yield Change(Holder("user", self.name), namespace, () if namespace else named, kind, region)

    def _in_scope(self, old: Scope, new: Scope, own: Scope) -> Iterator[tuple[str, Region]]:
        for kind, rule_types in _DECIDED_BY.items():
            before, after, held = (_meaning(scope, rule_types) for scope in (old, new, own))
            if before == after:
                continue
            if (key := (kind, before, after, held)) not in self._regions:
                both = _Lacking(self._cursor(kind, old, new), self._cursor(kind, own, Scope([EVERYTHING])))
                self._regions[key] = changed_regions(both)
            yield from ((kind, region) for region in self._regions[key])
        yield from (("coreItem", region) for region in gained_items(old.roles, new.roles, own.roles))

    def _cursor(self, kind: str, old: Scope, new: Scope) -> Cursor:
        plurals = self.plurals, self.plurals
        if kind == "gvk":
            return _KindCursor(Resources(old, new, plurals), by_kind=True)
        return first_cursor(kind, old, new, plurals)


def has_denial(roles: Roles) -> bool:
    return any(rule.level is Level.DENIED for role in roles for rule in role.rules)


def only_denies(roles: Roles) -> bool:
    """Losing them gives access, and takes none away."""
    return has_denial(roles) and all(
        not role.core_items and all(rule.level is Level.DENIED for rule in role.rules) for role in roles
    )


def _meaning(scope: Scope, rule_types: tuple[str, ...]) -> Hashable:
    return frozenset((r.level, r.path, r.groups, r.resources) for t in rule_types for r in scope.rules(t))


def _usable(level: Level) -> Level:
    return Level.UNMATCHED if level is Level.DENIED else level


def _shortfall(change: Shift, own: Shift) -> Shift:
    """`own` goes from the author's level to the highest, and so is SAME where they lack nothing."""
    given = _usable(change.after)
    if own == SAME or given <= max(_usable(change.before), _usable(own.before)):
        return SAME
    return Shift(own.before, given)


@dataclass(frozen=True)
class _Lacking:
    """Walks a change and its author's access in step."""

    change: Cursor
    own: Cursor

    @property
    def key(self) -> Hashable:
        return self.change.key, self.own.key

    def uniform(self) -> Shift | None:
        change, own = self.change.uniform(), self.own.uniform()
        if SAME in (change, own):
            return SAME
        return _shortfall(change, own) if change and own else None

    def here(self) -> Shift | None:
        change, own = self.change.here(), self.own.here()
        return _shortfall(change, own) if change and own else None

    def names(self) -> Collection[str]:
        return {*self.change.names(), *self.own.names()}

    def step(self, name: str) -> "_Lacking":
        return _Lacking(self.change.step(name), self.own.step(name))

    def negligible(self, name: str) -> bool:
        return self.change.negligible(name) and self.own.negligible(name)


class _KindCursor(ResourceCursor):
    """Over all kinds. One whose plural is unknown can have several, and a denial of any one closes it."""

    @property
    def key(self) -> Hashable:
        """Groups that the same rules list are walked once, unless a kind of theirs has a known plural."""
        if len(self.path) != 2:
            return self.path
        group, version = self.path
        return self.resources.rules_for(group, version), group in self.resources.known_kinds and group

    def uniform(self) -> Shift | None:
        return shift(*self.resources.by_kind(*self.path)) if len(self.path) == 3 else None

    def names(self) -> Collection[str]:
        if len(self.path) == 2:
            return self.resources.kinds(*self.path)
        return super().names() if self.path else {*self.resources.versions, *self.resources.known_kinds}
