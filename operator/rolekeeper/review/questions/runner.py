"""Puts expectations to a policy."""

from dataclasses import dataclass

from rolekeeper.review.questions.answers import Answer, answers, in_scope, matching
from rolekeeper.review.questions.expectations import Expectation
from rolekeeper.review.questions.principals import Asker, People
from rolekeeper.review.questions.reasons import explanation
from rolekeeper.rules.inventory import Inventory
from rolekeeper.rules.model import Rule, scope_of


@dataclass(frozen=True)
class Result:
    expectation: Expectation
    name: str
    failure: list[str]  # why; empty if it passed


class Trial:
    def __init__(self, inventory: Inventory, people: People) -> None:
        self._inventory, self._people = inventory, people
        self._exercised: set[Rule] = set()

    def run(self, expectation: Expectation) -> Result:
        entry = expectation.entry
        asker = Asker(self._inventory.rules, self._people, entry.user, entry.group, entry.role)
        name = f"{asker} {'may' if expectation.may else 'may not'} {expectation.words}"
        # Nobody may do anything under a misspelt name, and that proves nothing.
        return Result(expectation, name, list(asker.unknown()) or self._failure(asker, expectation))

    def unexercised(self) -> list[Rule]:
        """The written rules that have decided no answer so far."""
        rules = (rule for role in self._inventory.rules.roles.values() for rule in role.rules)
        return [rule for rule in rules if rule.position is not None and rule not in self._exercised]

    def _failure(self, asker: Asker, expectation: Expectation) -> list[str]:
        target, needs = expectation.target, expectation.needs
        own = sorted(filter(None, set(map(scope_of, asker.held))))
        namespaces = [expectation.namespace] if expectation.namespace else [None, *own]
        lines: list[str] = []
        told: set[Rule | None] = set()  # a ClusterRole's rule would come up again in each namespace
        for namespace in dict.fromkeys(map(target.scope, namespaces)):
            for answer in answers(asker.subject, asker.rules, needs, target, namespace):
                self._exercise(asker, answer)
                if answer.allowed != expectation.may and answer.rule not in told:
                    told.add(answer.rule)
                    lines += [str(answer), *explanation(self._inventory, asker, answer)]
        return [*lines, *asker.troubles()] if lines else []

    def _exercise(self, asker: Asker, answer: Answer) -> None:
        """Rules that tie all count, or the order of roles would choose among them."""
        if deciding := answer.rule:
            rivals = (
                rule
                for rule in in_scope(asker.rules, answer.namespace)
                if (rule.type, rule.level) == (deciding.type, deciding.level) and rule not in self._exercised
            )
            self._exercised.update(list(matching(rivals, answer.target, asker.plurals)))
