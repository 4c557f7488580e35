"""The file that `rolekeeper test` reads."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from rolekeeper.api.checks import Model, refusal
from rolekeeper.api.text import brief
from rolekeeper.files import Node, Place
from rolekeeper.review.questions.documents import documents, items, validated
from rolekeeper.review.questions.targets import BadQuestion, Target, Vocabulary
from rolekeeper.rules.requests import is_label

_OneOrMore = Annotated[
    list[Annotated[str, Field(min_length=1)]],
    Field(min_length=1, default_factory=list),
    BeforeValidator(lambda value: value if isinstance(value, list) or value is None else [value]),
]


class Entry(Model):
    """What the holder of all these at once may and may not do."""

    user: _OneOrMore
    group: _OneOrMore
    role: _OneOrMore
    may: _OneOrMore
    may_not: _OneOrMore

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if not (self.user or self.group or self.role):
            raise refusal("say whom it is about, with user, group or role")
        if not (self.may or self.may_not):
            raise refusal("say what is expected, with may or mayNot")
        return self


@dataclass(frozen=True)
class Expectation:
    place: Place
    entry: Entry
    may: bool
    words: str
    needs: str
    target: Target
    namespace: str | None  # None: everywhere


def read_expectations(files: Iterable[tuple[str, bytes]], vocabulary: Vocabulary) -> list[Expectation]:
    """Raises with the faults of all entries at once."""
    found: list[Expectation] = []
    faults = []
    for name, content in files:
        nodes = [item for node in documents(name, content, "expectations") for item in items(node)]
        if not nodes:
            faults.append(f"{name}:1: the list is empty: it must hold expectations")
        for node in nodes:
            try:
                found += _of_entry(node, vocabulary)
            except BadQuestion as error:
                faults.append(str(error))
    if faults:
        raise BadQuestion("\n".join(faults))
    return found


def _of_entry(node: Node, vocabulary: Vocabulary) -> Iterator[Expectation]:
    entry = validated(Entry, node)
    for field, lines in (("may", entry.may), ("mayNot", entry.may_not)):
        for number, line in enumerate(lines):
            place, words = node.place(field, number), line.split()
            try:
                question = _question(words, vocabulary)
            except BadQuestion as error:
                raise BadQuestion(f"{place}: {error}") from None
            yield Expectation(place, entry, field == "may", " ".join(words), *question)


def _question(words: list[str], vocabulary: Vocabulary) -> tuple[str, Target, str | None]:
    match words:
        case [verb, target]:
            return *vocabulary.question(verb, target), None
        case [verb, target, "in", namespace]:
            if not is_label(namespace):
                raise BadQuestion(
                    f"{brief(namespace)} is no namespace: use lower-case letters, digits and '-'"
                )
            return *vocabulary.question(verb, target), namespace
    raise BadQuestion("write VERB TARGET or VERB TARGET in NAMESPACE, as in `read fabrics in eda`")
