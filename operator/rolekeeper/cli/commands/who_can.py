"""`rolekeeper who-can`."""

from typing import Annotated

import typer

from rolekeeper.api.names import BASE_NAMESPACE, REALM, ROLE_QUOTA, Json
from rolekeeper.cli.inputs import read_inventory, usable, working
from rolekeeper.cli.memberships import read_memberships
from rolekeeper.cli.options import BaseNamespace, Files, Format, KeycloakUrl, Output, RealmName, RoleQuota
from rolekeeper.cli.output.terminal import print_json, print_table
from rolekeeper.cli.questions import TARGET_HELP, VERB_HELP, AskedNamespace, remark, scope_notes
from rolekeeper.review.questions.reasons import rule_json
from rolekeeper.review.questions.targets import VERBS, Target, Vocabulary
from rolekeeper.review.questions.who_can import Match, WhoCan
from rolekeeper.rules.inventory import Inventory


def _verbs(incomplete: str) -> list[str]:
    return [verb for verb in VERBS if verb.startswith(incomplete)]


def who_can(
    verb: Annotated[str, typer.Argument(help=VERB_HELP, autocompletion=_verbs)],
    target: Annotated[str, typer.Argument(help=TARGET_HELP)],
    namespace: AskedNamespace = None,
    files: Files = None,
    output: Output = Format.TEXT,
    keycloak_url: KeycloakUrl = None,
    realm: RealmName = REALM,
    base_namespace: BaseNamespace = BASE_NAMESPACE,
    role_quota: RoleQuota = ROLE_QUOTA,
) -> None:
    """List the groups, users and roles that may do something, and those that a denial keeps out."""
    inventory = usable(read_inventory(files, namespace, base_namespace, role_quota))
    vocabulary = Vocabulary(inventory.rules)
    needs, asked = vocabulary.question(verb, target)
    with working("Asking each role"):
        search = WhoCan(inventory.rules, needs, asked, namespace)
    memberships = read_memberships(inventory, keycloak_url, realm, groups=search.groups)
    notes = [*scope_notes(asked, namespace), *memberships.caveats(inventory.rules)]
    if not namespace and (others := search.other_namespaces()):
        notes.append(f"only ClusterRoles were asked: give -n for the Roles in {', '.join(others)}")
    remark(vocabulary.doubts, notes)
    matches = list(search.matches(memberships.groups))
    allowed = [match for match in matches if match.answer.allowed]
    denied = [match for match in matches if match.answer.denied]
    if output is Format.JSON:
        print_json(
            {
                "allowed": [_as_json(inventory, match) for match in allowed],
                "denied": [_as_json(inventory, match) for match in denied],
                "notes": [*vocabulary.doubts, *notes],
            }
        )
    else:
        rows = (_cells(inventory, match, asked) for match in (*allowed, *denied))
        print_table(("kind", "name", "access", "through", "rule"), rows)


def _as_json(inventory: Inventory, match: Match) -> Json:
    return {
        "kind": match.holder.kind,
        "name": match.holder.name,
        "target": str(match.answer.target),
        "access": match.answer.permission.access,
        "group": match.group,
        **rule_json(inventory, match.rule),
    }


def _cells(inventory: Inventory, match: Match, asked: Target) -> tuple[str, ...]:
    answer = match.answer
    access = "denied" if answer.denied else answer.permission.access
    if answer.target != asked:
        others = answer.target.other_versions
        access += f" (not {', '.join(others)})" if others else f" ({answer.target.version})"
    through = (
        "-" if match.holder.kind == "role" else " -> ".join(filter(None, (match.group, match.rule.role)))
    )
    stand_in = "built in" if answer.allowed else "missing role"
    return *match.holder, access, through, str(inventory.place_of(match.rule) or stand_in)
