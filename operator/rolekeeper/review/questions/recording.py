"""Finds out what a route asks of a subject, so that its verdict can be explained."""

from dataclasses import replace

from rolekeeper.api.names import RESOURCE_RULES, TABLE_RULES, URL_RULES
from rolekeeper.review.questions.targets import Target
from rolekeeper.rules.permission import Permission
from rolekeeper.rules.subject import Subject

Question = tuple[Target, str | None]


class Recorder(Subject):
    """Answers as the subject does, and remembers what each answer was to."""

    def __init__(self, subject: Subject) -> None:
        vars(self).update(vars(subject))
        self._subject = subject
        self._asked: list[tuple[Permission, Question]] = []

    def question_of(self, permission: Permission) -> Question | None:
        return next((question for answer, question in self._asked if answer is permission), None)

    def url(self, path: str, namespace: str | None = None) -> Permission:
        return self._answer(Target(URL_RULES, path), namespace)

    def table(self, path: str, namespace: str | None = None) -> Permission:
        return self._answer(Target(TABLE_RULES, path), namespace)

    def resource(self, group: str, version: str, resource: str, namespace: str | None = None) -> Permission:
        return self._answer(Target(RESOURCE_RULES, resource, group, version), namespace)

    def _answer(self, target: Target, namespace: str | None) -> Permission:
        permission = replace(target.put_to(self._subject, namespace))  # a copy, as the engine shares them
        self._asked.append((permission, (target, namespace)))
        return permission
