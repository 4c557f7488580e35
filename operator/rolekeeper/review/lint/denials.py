"""Denials that reach administrators, that would vanish with their role, or that EDA may read otherwise."""

from collections.abc import Iterator

from rolekeeper.api.names import ADMINISTRATOR
from rolekeeper.review.lint.context import LintContext, cited
from rolekeeper.review.lint.findings import Finding
from rolekeeper.review.lint.patterns import paths_surely_covering
from rolekeeper.rules.model import Binding, Level


def findings(context: LintContext) -> Iterator[Finding]:
    yield from _liftable(context)
    yield from _on_administrators(context)
    yield from _of_subtrees(context)


def _of_subtrees(context: LintContext) -> Iterator[Finding]:
    for reference in context.first_denials:
        denials = {r.path: r for r in context.rules.roles[reference].rules if r.level is Level.DENIED}
        for path, rule in denials.items():
            top = path[:-3]
            if top and path.endswith("**") and denials.keys().isdisjoint(paths_surely_covering(top)):
                message = f"this denies {top} itself here, but probably not on EDA; add a denial of {top}"
                yield context.about(rule, "subtree-denial", message)


def _liftable(context: LintContext) -> Iterator[Finding]:
    for spec, document in context.groups:
        denying = [(n, role) for n, role in enumerate(spec.roles) if role in context.first_denials]
        if denying and spec.on_missing_role != "Deny":
            position, role = denying[0]
            message = f"deleting or renaming {role} would lift its denials; set onMissingRole: Deny"
            yield Finding.at(document, ("spec", "roles", position), "liftable-denial", message)


def _on_administrators(context: LintContext) -> Iterator[Finding]:
    bindings = context.rules.groups
    for spec, document in context.groups:
        for position, role in enumerate(spec.roles) if ADMINISTRATOR in spec.roles else ():
            if denial := _denial(context, Binding((role,), spec.on_missing_role == "Deny")):
                message = f"{denial} overrides {ADMINISTRATOR} for this group; bind the two apart"
                yield Finding.at(document, ("spec", "roles", position), "denied-administrator", message)
    administrators = {path for path, binding in bindings.items() if ADMINISTRATOR in binding.roles}
    denials = {path: _denial(context, b) for path, b in bindings.items() if path not in administrators}
    for user, document in context.users:
        paths = [f"/{name}" for name in user.groups or ()]
        if user.enabled is not False and not administrators.isdisjoint(paths):
            for position, path in enumerate(paths):
                if denial := denials.get(path):
                    message = f"{denial} overrides {ADMINISTRATOR} for this user; take them out of {path}"
                    yield Finding.at(document, ("spec", "groups", position), "denied-administrator", message)


def _denial(context: LintContext, binding: Binding) -> str | None:
    for role in binding.roles:
        if rule := context.first_denials.get(role):
            return f"{cited(rule)} of {role}"
        if binding.deny_if_missing and role not in context.rules.roles:
            return f"the denial for the missing role {role}"
    return None
