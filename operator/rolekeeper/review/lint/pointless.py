"""Rules that another rule of the same role covers.

Only that is safe to say of every holder. Another role may not be held. And a table grant is not covered by
the implicit grant of a resource rule, since a resource denial in any role would cancel only the latter.
"""

from collections import defaultdict
from collections.abc import Iterator

from rolekeeper.review.lint.context import LintContext, cited
from rolekeeper.review.lint.findings import Finding
from rolekeeper.review.lint.patterns import groups_covering, paths_surely_covering
from rolekeeper.rules.model import Level, Rule


def findings(context: LintContext) -> Iterator[Finding]:
    for role in context.roles:
        for rule, cover in covered(role.rules):
            if cover.level is Level.DENIED and rule.level is not Level.DENIED:
                message = f"{cited(cover)} overrides all of this grant; remove it, or narrow the denial"
            else:
                message = f"{cited(cover)} already covers this rule; remove it"
            yield context.about(rule, "pointless-rule", message)


def covered(written: tuple[Rule, ...]) -> Iterator[tuple[Rule, Rule]]:
    """Rules that can all be removed together, each with a rule that stays and covers it."""
    rules = sorted(written, key=lambda rule: -rule.level)
    covers = _covers(rules)
    staying = (1 << len(rules)) - 1
    # From the end, so that of two equal rules the first stays.
    for number in reversed(range(len(rules))):
        if covers[number] & staying:
            staying ^= 1 << number
    for number, rule in enumerate(rules):
        if not staying >> number & 1:
            yield rule, rules[(covers[number] & staying).bit_length() - 1]


def _covers(rules: list[Rule]) -> list[int]:
    """For each rule, the others that cover it, as the bits of an integer. The strongest come first."""
    paths: defaultdict[str, int] = defaultdict(int)
    groups: defaultdict[str, int] = defaultdict(int)
    resources: defaultdict[str, int] = defaultdict(int)
    as_strong = {}
    for number, rule in enumerate(rules):
        bit = 1 << number
        as_strong[rule.level] = 2 * bit - 1
        paths[rule.path] |= bit
        for group in rule.groups:
            groups[group] |= bit
        for resource in rule.resources:
            resources[resource] |= bit
    covers = []
    for number, rule in enumerate(rules):
        others = as_strong[rule.level] ^ (1 << number)
        if rule.path:
            others &= _any_of(paths, paths_surely_covering(rule.path))
        for resource in rule.resources:
            others &= resources["*"] | resources[resource]
        for group in rule.groups if others else ():
            others &= _any_of(groups, groups_covering(group))
        covers.append(others)
    return covers


def _any_of(listing: dict[str, int], names: tuple[str, ...]) -> int:
    bits = 0
    for name in listing.keys() & names:
        bits |= listing[name]
    return bits
