"""`rolekeeper who-can`."""

from typing import Annotated

import typer

from rolekeeper.api.names import BASE_NAMESPACE, REALM, ROLE_QUOTA, Json
from rolekeeper.cli.inputs import read_inventory, usable, working
from rolekeeper.cli.memberships import read_people
from rolekeeper.cli.options import BaseNamespace, Files, Format, KeycloakUrl, Output, RealmName, RoleQuota
from rolekeeper.cli.output.terminal import print_json, print_table
from rolekeeper.cli.questions import TARGET_HELP, VERB_HELP, AskedNamespace, remark, scope_notes
from rolekeeper.review.questions.reasons import rule_json
from rolekeeper.review.questions.targets import VERBS, Target, Vocabulary
from rolekeeper.review.questions.who_can import Reach, Survey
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
        survey = Survey(inventory.rules, needs, asked, namespace)
    people = read_people(inventory, keycloak_url, realm, groups=survey.groups)
    notes = [*scope_notes(asked, namespace), *people.caveats(inventory.rules)]
    if not namespace and (others := survey.other_namespaces()):
        notes.append(f"only ClusterRoles were asked: give -n for the Roles in {', '.join(others)}")
    remark(vocabulary.doubts, notes)
    reaches = list(survey.reaches(people.groups))
    allowed = [reach for reach in reaches if reach.answer.allowed]
    denied = [reach for reach in reaches if reach.answer.denied]
    if output is Format.JSON:
        print_json(
            {
                "allowed": [_as_json(inventory, reach) for reach in allowed],
                "denied": [_as_json(inventory, reach) for reach in denied],
                "notes": [*vocabulary.doubts, *notes],
            }
        )
    else:
        rows = (_cells(inventory, reach, asked) for reach in (*allowed, *denied))
        print_table(("kind", "name", "access", "through", "rule"), rows)


def _as_json(inventory: Inventory, reach: Reach) -> Json:
    return {
        "kind": reach.holder.kind,
        "name": reach.holder.name,
        "target": str(reach.answer.target),
        "access": reach.answer.permission.access,
        "group": reach.group,
        **rule_json(inventory, reach.rule),
    }


def _cells(inventory: Inventory, reach: Reach, asked: Target) -> tuple[str, ...]:
    answer = reach.answer
    access = "denied" if answer.denied else answer.permission.access
    if answer.target != asked:
        others = answer.target.other_versions
        access += f" (not {', '.join(others)})" if others else f" ({answer.target.version})"
    through = (
        "-" if reach.holder.kind == "role" else " -> ".join(filter(None, (reach.group, reach.rule.role)))
    )
    stand_in = "built in" if answer.allowed else "missing role"
    return *reach.holder, access, through, str(inventory.place_of(reach.rule) or stand_in)
