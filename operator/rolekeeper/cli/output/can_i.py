"""What `can-i` prints."""

from collections.abc import Iterator
from dataclasses import dataclass

from rolekeeper.api.names import Json
from rolekeeper.cli.options import Format
from rolekeeper.cli.output.terminal import print_json, print_table
from rolekeeper.cli.questions import print_lines
from rolekeeper.review.diff.changes import Change, Comparison, Holder
from rolekeeper.review.questions.action_files import Act
from rolekeeper.review.questions.answers import Answer
from rolekeeper.review.questions.principals import Principal
from rolekeeper.review.questions.reasons import explanation, reasons
from rolekeeper.rules.inventory import Inventory
from rolekeeper.rules.model import RuleSet, scope_of


@dataclass(frozen=True)
class Report:
    inventory: Inventory
    principal: Principal
    answers: list[Answer]
    act: Act | None = None

    @property
    def allowed(self) -> bool:
        return bool(self.answers) and all(answer.allowed for answer in self.answers)

    def version_notes(self) -> Iterator[str]:
        if not self.allowed and (some := [str(answer.target) for answer in self.answers if answer.allowed]):
            part = "method" if self.answers[0].target.methods else "version"
            yield f"not every {part} is allowed, only {', '.join(some)}"

    def print(self, *, explain: bool) -> None:
        print("yes" if self.allowed else "no")
        if not self.answers:
            print("there are no inputs, and an empty list allows nothing")
        for number, answer in enumerate(self.answers):
            if explain or (self.act and not answer.allowed):
                source = self._source(number)
                where = f"{source['file']}:{source['line']}: " if source else ""
                name = f"{source['name']}, " if source.get("name") else ""
                print_lines([f"{where}{name}{answer}"])
            if explain:
                print_lines(explanation(self.inventory, self.principal, answer), "  ")
        if explain:
            print_lines(self.principal.problems())

    def as_json(self, notes: list[str]) -> Json:
        checks = [
            {
                **answer.as_json(),
                **({"input": source} if (source := self._source(number)) else {}),
                "reasons": [reason.as_json(self.inventory) for reason in reasons(self.principal, answer)],
            }
            for number, answer in enumerate(self.answers)
        ]
        notes = [*dict.fromkeys(notes), *self.principal.problems()]
        return {"allowed": self.allowed, "checks": checks, "notes": notes}

    def _source(self, number: int) -> Json:
        if not (self.act and self.act.inputs):
            return {}
        one, place = self.act.inputs[number]
        return {"name": one.name, "file": place.file, "line": place.line}


def print_access(
    rules: RuleSet, principal: Principal, namespace: str | None, output: Format, notes: list[str]
) -> None:
    """All that a principal may do is how it differs from one with no roles."""
    changes = list(Comparison(rules, rules).changes(Holder("role", ""), [], principal.held.values()))
    if namespace:
        scope = namespace if namespace in map(scope_of, principal.held) else None
        changes = [change for change in changes if change.namespace == scope]
    rows = [_row(change, namespace) for change in changes]
    if output is Format.JSON:
        print_json({"access": rows, "notes": notes})
    elif rows:
        print_table(("namespace", "access", "type", "requests"), map(_cells, rows))
    else:
        print("No access.")


def _row(change: Change, namespace: str | None) -> Json:
    return {
        "namespace": namespace or change.namespace,
        "exceptNamespaces": [] if namespace else list(change.other_namespaces),
        "type": change.type,
        "pattern": change.pattern,
        "except": change.exceptions,
        "access": change.after,
    }


def _cells(row: Json) -> tuple[str, ...]:
    others = f"!{{{','.join(row['exceptNamespaces'])}}}" if row["exceptNamespaces"] else "*"
    exceptions = f" except {', '.join(row['except'])}" if row["except"] else ""
    kind = "resource" if row["type"] == "gvr" else row["type"]
    return row["namespace"] or others, row["access"], kind, row["pattern"] + exceptions
