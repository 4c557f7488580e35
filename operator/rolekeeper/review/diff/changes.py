"""Who gains and who loses what, between two policies."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import quote

from rolekeeper.api.names import RESOURCE_RULES, TABLE_RULES, URL_RULES, Json
from rolekeeper.review.diff.core_items import changed_items
from rolekeeper.review.diff.cursors import ResourceCursor, Resources, Spot, TableCursor, UrlCursor
from rolekeeper.review.diff.diagram import Cursor, Pattern, Region, Segment, changed_regions, unused_name
from rolekeeper.rules.core_items import ALLOWED
from rolekeeper.rules.indexes import Plurals
from rolekeeper.rules.model import Level, Role, RuleSet, scope_of
from rolekeeper.rules.policy import held_roles
from rolekeeper.rules.subject import Scope

_ANY = Segment((), negated=True)
_SHORTEST = {"url": 0, "table": 1, "gvr": 3, "gvk": 3, "coreItem": 2}


class Holder(NamedTuple):
    kind: str  # role, group or user
    name: str


@dataclass(frozen=True)
class Change:
    holder: Holder
    namespace: str | None  # None: no namespace, and every one that is not in `other_namespaces`
    other_namespaces: tuple[str, ...]
    type: str  # as in a question
    region: Region

    @property
    def before(self) -> str:
        return self._word(self.region.shift.before)

    @property
    def after(self) -> str:
        return self._word(self.region.shift.after)

    def _word(self, level: Level) -> str:
        if level is Level.DENIED:
            return "denied"
        return ALLOWED if level and self.type == "coreItem" else level.word

    @property
    def widening(self) -> bool:
        """Lifting a denial counts, since the holder's other roles may then apply."""
        before, after = self.region.shift
        return before is Level.DENIED or before < after < Level.DENIED

    @property
    def pattern(self) -> str:
        return _written(self.type, self.region.pattern)

    @property
    def exceptions(self) -> list[str]:
        return [_written(self.type, pattern) for pattern in self.region.exceptions]

    @property
    def witness(self) -> Json:
        path = [*self.region.witness, *[unused_name(())] * (_SHORTEST[self.type] - len(self.region.witness))]
        question: Json = {f"{self.holder.kind}s": [self.holder.name], "type": self.type}
        if self.type == "url":
            question["path"] = "/" + "/".join(quote(segment, safe=":@") for segment in path)
        elif self.type == "table":
            question["path"] = "." + ".".join(path)
        elif self.type == "coreItem":
            question["coreItem"] = "/".join(path)
        else:
            last = "resource" if self.type == "gvr" else "kind"
            question[self.type] = dict(zip(("group", "version", last), path, strict=True))
        return {**question, "namespace": self.namespace} if self.namespace else question

    def as_json(self) -> Json:
        return {
            self.holder.kind: self.holder.name,
            "namespace": self.namespace,
            "exceptNamespaces": list(self.other_namespaces),
            "type": self.type,
            "pattern": self.pattern,
            "except": self.exceptions,
            "before": self.before,
            "after": self.after,
            "widening": self.widening,
            "witness": self.witness,
        }


def _written(question_type: str, pattern: Pattern) -> str:
    """`{a,b}` is either name, and `!{a,b}` any other."""

    def one(segment: Segment) -> str:
        if len(segment.names) == 1 and not segment.negated:
            return segment.names[0]
        listed = ",".join(name.replace(",", "%2C") for name in segment.names)
        return f"{'!' * segment.negated}{{{listed}}}" if listed else "*"

    if question_type == "coreItem":
        return "/".join(map(one, pattern.segments))
    if question_type in ("gvr", "gvk"):
        return "/".join(map(one, (*pattern.segments, _ANY, _ANY, _ANY)[:3]))
    separator = "/" if question_type == "url" else "."
    return separator + separator.join([*map(one, pattern.segments), *["**"] * pattern.open_ended])


class Comparison:
    def __init__(self, old: RuleSet, new: RuleSet) -> None:
        self._plurals = Plurals(old.kinds), Plurals(new.kinds)
        self._remapped = self._plurals[0].known != self._plurals[1].known
        self._regions: dict[object, list[Region]] = {}

    def changes(self, holder: Holder, old: Collection[Role], new: Collection[Role]) -> Iterator[Change]:
        if not self._remapped and list(old) == list(new):
            return
        own = tuple(sorted({scope for role in (*old, *new) if (scope := scope_of(role.reference))}))
        for namespace in (None, *own):
            sides = ([r for r in side if scope_of(r.reference) in (None, namespace)] for side in (old, new))
            for question_type, region in self._in_scope(*map(Scope, sides)):
                yield Change(holder, namespace, () if namespace else own, question_type, region)

    def _in_scope(self, old: Scope, new: Scope) -> Iterator[tuple[str, Region]]:
        def rules(rule_type: str) -> tuple[frozenset[object], ...]:
            return tuple(
                frozenset((r.level, r.path, r.groups, r.resources) for r in scope.rules(rule_type))
                for scope in (old, new)
            )

        resources, tables, urls = rules(RESOURCE_RULES), rules(TABLE_RULES), rules(URL_RULES)
        resources_differ = resources[0] != resources[1]
        for question_type, differs, key in (
            ("gvr", resources_differ, resources),
            ("gvk", self._remapped, resources),
            ("table", resources_differ or self._remapped or tables[0] != tables[1], (resources, tables)),
            ("url", urls[0] != urls[1], urls),
        ):
            if differs:
                # Many groups hold the same roles.
                if (question_type, key) not in self._regions:
                    start = first_cursor(question_type, old, new, self._plurals)
                    self._regions[question_type, key] = changed_regions(start)
                yield from ((question_type, region) for region in self._regions[question_type, key])
        yield from (("coreItem", region) for region in changed_items(old.roles, new.roles))


def first_cursor(question_type: str, old: Scope, new: Scope, plurals: tuple[Plurals, Plurals]) -> Cursor:
    if question_type == "url":
        return UrlCursor(Spot.at(old.urls), Spot.at(new.urls))
    resources = Resources(old, new, plurals)
    if question_type == "table":
        return TableCursor(Spot.at(old.tables), Spot.at(new.tables), resources)
    return ResourceCursor(resources, by_kind=question_type == "gvk")


def diff(old: RuleSet, new: RuleSet) -> list[Change]:
    """Every region of requests whose answer changes, for each role and then for each group."""
    comparison = Comparison(old, new)
    changes: list[Change] = []
    for reference in sorted({*old.roles, *new.roles}):
        sides = (held_roles(rules, [reference], []).values() for rules in (old, new))
        changes += comparison.changes(Holder("role", reference), *sides)
    for path in sorted({*old.groups, *new.groups}):
        sides = (held_roles(rules, [], [path]).values() for rules in (old, new))
        changes += comparison.changes(Holder("group", path), *sides)
    return changes
