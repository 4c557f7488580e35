"""What a question is about, read from the words that people use."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import IDENTITY_GROUP, RESOURCE_RULES, ROLE_GROUP, TABLE_RULES, URL_RULES
from rolekeeper.api.text import brief
from rolekeeper.review.questions.requests import only_reads, refusal_of
from rolekeeper.routes.scopes import is_cluster_wide
from rolekeeper.rules.indexes import Plurals, guessed_plurals
from rolekeeper.rules.model import Rule, RuleSet
from rolekeeper.rules.permission import Permission
from rolekeeper.rules.requests import loggable, table_segments
from rolekeeper.rules.subject import IMPLICIT_TABLES, Subject

VERBS = {
    **dict.fromkeys(("read", "get", "list", "watch"), "read"),
    **dict.fromkeys(("readPropose", "propose"), "readPropose"),
    **dict.fromkeys(
        ("readWrite", "write", "create", "update", "patch", "delete", "deletecollection", "post", "put"),
        "readWrite",
    ),
}
_LEVELS_BY_LOWER_CASE = {verb.lower(): level for verb, level in VERBS.items()}
_WRITES = ("POST", "PUT", "PATCH", "DELETE")
_METHODS = {
    **dict.fromkeys(("read", "get", "list", "watch"), ("GET",)),
    **dict.fromkeys(("create", "post"), ("POST",)),
    **dict.fromkeys(("update", "put"), ("PUT",)),
    **dict.fromkeys(("delete", "deletecollection"), ("DELETE",)),
    "patch": ("PATCH",),
}
_OUR_PLURALS = {
    ROLE_GROUP: ("roles", "clusterroles"),
    IDENTITY_GROUP: ("users", "usergroups", "federations", "passwordpolicies"),
}
_is_version = re.compile(r"v[0-9]+((alpha|beta)[0-9]+)?|\*").fullmatch


class BadQuestion(RolekeeperError):
    """The words do not say what is asked."""


def suggestion(word: str, known: Iterable[str]) -> str:
    close = get_close_matches(word[:300], sorted(known), n=1, cutoff=0.7)
    return f": did you mean {close[0]}?" if close else ""


@dataclass(frozen=True)
class Target:
    type: str  # of the rules that judge it
    name: str  # a path, a plural or a kind
    group: str = ""
    version: str | None = None  # None: every version
    is_kind: bool = False
    other_versions: tuple[str, ...] = ()  # `version` stands for all but these
    methods: tuple[str, ...] = ()  # with these it is a request, which the routes judge
    some_methods: bool = False  # others were asked about too, and have another answer
    cluster_wide: bool = False

    def __str__(self) -> str:
        if self.type != RESOURCE_RULES:
            return f"{', '.join(self.methods)} {self.name}" if self.some_methods else self.name
        name = f"{self.name}.{self.group}" if self.group else self.name
        if self.other_versions:
            return f"{name} (versions other than {', '.join(self.other_versions)})"
        return f"{name}/{self.version}" if self.version else name

    def scope(self, namespace: str | None) -> str | None:
        return None if self.cluster_wide else namespace

    def put_to(self, subject: Subject, namespace: str | None) -> Permission:
        """Split it `by_version` first, unless the subject's rules name none."""
        if self.type != RESOURCE_RULES:
            return (subject.url if self.type == URL_RULES else subject.table)(self.name, namespace)
        ask = subject.kind if self.is_kind else subject.resource
        return ask(self.group, self.version or "v1", self.name, namespace)

    def by_version(self, rules: Iterable[Rule]) -> list["Target"]:
        """One for each version that the rules name, and one for all the others."""
        if self.type != RESOURCE_RULES or self.version:
            return [self]
        listed = (written.rpartition("/") for rule in rules for written in rule.groups)
        named = tuple(sorted({version for group, _, version in listed if group == self.group} - {"*"}))
        if not named:
            return [self]
        other = next(f"v{n}" for n in range(len(named) + 1) if f"v{n}" not in named)
        return [
            *(replace(self, version=version) for version in named),
            replace(self, version=other, other_versions=named),
        ]

    @property
    def implied_by(self) -> "Target | None":
        """The resource whose readers may read this table."""
        segments = table_segments(self.name) if self.type == TABLE_RULES else []
        if len(segments) < 6 or segments[:3] not in IMPLICIT_TABLES or segments[5] != segments[5].lower():
            return None
        return Target(RESOURCE_RULES, segments[5], segments[3].replace("_", "."), segments[4], is_kind=True)


class Vocabulary:
    """The resources that a policy knows of. `doubts` gathers those asked for that look misspelt."""

    def __init__(self, rules: RuleSet) -> None:
        self.doubts: list[str] = []
        self._plurals = Plurals(rules.kinds)
        self._kinds = self._plurals.known
        self._served: defaultdict[str, set[str]] = defaultdict(set)  # groups, by plural or lower-cased kind
        self._ruled: defaultdict[str, set[str]] = defaultdict(set)  # as rules list them, by plural
        self._groups = {*rules.kinds, *_OUR_PLURALS}
        for (group, kind), plurals in self._kinds.items():
            for name in (kind, *plurals):
                self._served[name].add(group)
        for group, plurals in _OUR_PLURALS.items():
            for plural in plurals:
                self._ruled[plural].add(group)
        for role in rules.roles.values():
            for rule in role.of_type(RESOURCE_RULES):
                groups = {written.partition("/")[0] for written in rule.groups} - {"*"}
                self._groups |= groups
                for plural in rule.resources:
                    self._ruled[plural] |= groups

    def question(self, verb: str, text: str) -> tuple[str, Target]:
        """The level that is needed, and on what."""
        needs = _LEVELS_BY_LOWER_CASE.get(verb.lower())
        if not needs:
            cure = suggestion(verb, VERBS) or ": use read, propose or write"
            raise BadQuestion(f"{brief(verb)} is no verb{cure}")
        if text.startswith(("/", ".")):
            target = Target(URL_RULES if text[0] == "/" else TABLE_RULES, text)
        else:
            target = self._resource(text)
        if "*" in (target.name.partition("?")[0] if target.type != TABLE_RULES else ""):
            raise BadQuestion(f"{brief(text)}: ask about one resource or URL, with no wildcard")
        if error := target.put_to(Subject((), Plurals({})), None).error:
            raise BadQuestion(f"{brief(text)}: {error}")
        if target.type == TABLE_RULES and needs != "read":
            raise BadQuestion(f"{brief(text)}: a table can only be read")
        if target.type == URL_RULES:
            target = replace(target, methods=self._methods(verb, text))
        return needs, target

    def _methods(self, verb: str, uri: str) -> tuple[str, ...]:
        """`write` is every method that writes there, so not a POST that only reads."""
        methods = _METHODS.get(verb.lower()) or tuple(
            m for m in _WRITES if m != "POST" or not only_reads(m, uri)
        )
        for method in methods:
            if error := refusal_of(method, uri):
                raise BadQuestion(f"{brief(loggable(uri))}: {error}")
        return methods

    def _resource(self, text: str) -> Target:
        name, group, version = self._parts(text)
        if group is None:
            group = self._group_of(name)
        else:
            self._doubt(name, group)
        # kubectl takes the singular too. Where that is also a plural, the plural is meant.
        singular = (group, name) in self._kinds or (
            group not in self._served.get(name, ())
            and name not in self._ruled
            and any(plural in self._ruled for plural in guessed_plurals(name))
        )
        is_kind = name != name.lower() or singular
        if (
            is_kind
            and (group, name.lower()) not in self._kinds
            and group in self._served.get(name.lower(), ())
        ):
            name, is_kind = name.lower(), False
        target = Target(RESOURCE_RULES, name, group, None if version == "*" else version, is_kind)
        return replace(target, cluster_wide=is_cluster_wide(self._plurals, group, name, is_kind=is_kind))

    def _parts(self, text: str) -> tuple[str, str | None, str | None]:
        match text.split("/"):
            case [group, version, name] if version and name:
                return name, group, version
            case [dotted, *versions] if dotted and len(versions) < 2 and all(map(_is_version, versions)):
                name, dot, group = dotted.partition(".")
                if dot and dotted in self._groups and group not in self._groups:
                    raise BadQuestion(f"{brief(dotted)} is an API group: write PLURAL.{brief(dotted)}")
                first, _, rest = group.partition(".")
                if not versions and _is_version(first):
                    return name, rest or None, first
                return name, group if dot else None, versions[0] if versions else None
        raise BadQuestion(
            f"{brief(text)!r} is no target: write /URL, .TABLE, PLURAL[.GROUP[/VERSION]] or "
            "GROUP/VERSION/PLURAL, with no object's name"
        )

    def _groups_with(self, name: str) -> set[str]:
        guesses = guessed_plurals(name.lower())
        return {group for plural in guesses for group in self._ruled.get(plural, ())}

    def _group_of(self, name: str) -> str:
        groups = self._served.get(name.lower()) or self._groups_with(name)
        if len(groups) > 1:
            candidates = ", ".join(f"{name}.{group}" for group in sorted(groups))
            raise BadQuestion(f"{brief(name)} is ambiguous: write one of {brief(candidates, 1000)}")
        if not groups:
            known = {*self._served, *(plural for plural, found in self._ruled.items() if found)}
            cure = suggestion(name.lower(), known) or f": write {brief(name)}.GROUP"
            raise BadQuestion(f"no CRD or rule gives the API group of {brief(name)}{cure}")
        return next(iter(groups))

    def _doubt(self, name: str, group: str) -> None:
        if group in self._served.get(name.lower(), ()) or group in self._groups_with(name):
            return
        if group not in self._groups:
            self.doubts.append(f"no CRD or rule names the group {group}{suggestion(group, self._groups)}")
            return
        known = (n for names in (self._served, self._ruled) for n, groups in names.items() if group in groups)
        # Without a near name it is most likely a resource that only wildcards cover.
        if cure := suggestion(name.lower(), known):
            self.doubts.append(f"no CRD or rule names {name} in {group}{cure}")
