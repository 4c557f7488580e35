"""Names of roles, groups and federations that lead nowhere."""

from collections.abc import Iterator

from rolekeeper.review.lint.context import Survey
from rolekeeper.review.lint.findings import Finding
from rolekeeper.review.lint.spelling import Speller


def findings(survey: Survey) -> Iterator[Finding]:
    # What seems to be missing may be in the part that could not be read.
    if not any(problem.fatal for problem in survey.inventory.sources.problems):
        yield from _roles(survey)
        yield from _groups(survey)
        yield from _federations(survey)


def _roles(survey: Survey) -> Iterator[Finding]:
    roles = survey.rules.roles
    speller = Speller([*((r.rpartition(":")[2], r) for r in roles), *((r, r) for r in roles)])
    for spec, document in survey.groups:
        for position, reference in enumerate(spec.roles):
            if reference not in roles:
                denying = spec.on_missing_role == "Deny"
                effect = (
                    "members are denied everything in its scope"
                    if denying
                    else "it grants and denies nothing"
                )
                hint = speller.hint(reference, "define it, or remove it here")
                message = f"there is no role {reference}, so {effect}; {hint}"
                yield Finding.at(document, ("spec", "roles", position), "missing-role", message)


def _groups(survey: Survey) -> Iterator[Finding]:
    speller = Speller((path[1:], path[1:]) for path in survey.rules.groups if path.count("/") == 1)
    for spec, document in survey.users:
        for position, name in enumerate(spec.groups or ()):
            if f"/{name}" not in survey.rules.groups:
                hint = speller.hint(name, "define one, or remove it here")
                message = f"no UserGroup binds the local group {name}, so it gives no role; {hint}"
                yield Finding.at(document, ("spec", "groups", position), "missing-group", message)


def _federations(survey: Survey) -> Iterator[Finding]:
    names = {claim.name for claim in survey.claims["Federation"]}
    speller = Speller((name, name) for name in names)
    for holders in (survey.groups, survey.users):
        for spec, document in holders:
            if spec.federation and spec.federation not in names:
                hint = speller.hint(spec.federation, "define it, or correct the name")
                message = f"there is no Federation {spec.federation}; {hint}"
                yield Finding.at(document, ("spec", "federation"), "missing-federation", message)
