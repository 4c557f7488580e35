"""What was typed into a form, and what is wrong with it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple
from urllib.parse import parse_qsl

from rolekeeper.admin.errors import Invalid
from rolekeeper.api.names import Json

_MOST_FIELDS = 50_000
# Keycloak answers with the keys of its own translations.
_KEYCLOAK_WORDS = {
    "error-invalid-email": "must be an email address",
    "invalidEmailMessage": "must be an email address",
    "error-user-attribute-required": "is required",
    "error-person-name-invalid-character": "has a character that the realm does not allow in a name",
    "error-username-invalid-character": "has a character that the realm does not allow in a user name",
    "error-invalid-length-too-long": "is too long",
    "error-invalid-length-too-short": "is too short",
    "error-invalid-length": "is too short or too long for the realm's user profile",
}


@dataclass(frozen=True)
class Field:
    """Its name is the one in the REST API, with dots between the levels. So errors find their field."""

    name: str
    label: str
    kind: Literal["text", "number", "checkbox", "select", "password", "textarea", "picker"] = "text"
    hint: str = ""
    required: bool = False
    fixed: bool = False  # shown, but not to be changed
    options: Mapping[str, str] = field(default_factory=dict)  # labels by value
    suggest: str = ""  # which of /suggestions to offer
    longest: int = 255


@dataclass(frozen=True)
class Section:
    title: str
    fields: Sequence[Field]
    switch: str = ""  # the checkbox without which its other fields do not count
    test: tuple[str, str] | None = None  # the action and the label of a button that tries it


class Problem(NamedTuple):
    name: str | None  # of the field
    message: str


def fields_in(sections: Iterable[Section]) -> list[Field]:
    return [one for section in sections for one in section.fields]


def flattened(values: Json, prefix: str = "") -> Json:
    flat: Json = {}
    for key, value in values.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat


class Form:
    def __init__(self, pairs: Iterable[tuple[str, str]] = ()) -> None:
        self.problems: list[Problem] = []
        self._values: dict[str, list[str]] = {}
        for name, value in pairs:
            self._values.setdefault(name, []).append(value)

    @classmethod
    def parse(cls, body: bytes) -> "Form":
        try:
            pairs = parse_qsl(body.decode(), True, errors="strict", max_num_fields=_MOST_FIELDS)
        except ValueError:
            raise Invalid("the form is not in UTF-8, or has too many fields") from None
        if any("\0" in value for _, value in pairs):
            raise Invalid("the form has a NUL character")
        return cls((name, value.replace("\r\n", "\n")) for name, value in pairs)

    @classmethod
    def of(cls, values: Json) -> "Form":
        form = cls()
        for name, value in flattened(values).items():
            if value is not None and value is not False:
                form.set(
                    name, *(value if isinstance(value, list) else ["on" if value is True else str(value)])
                )
        return form

    def pairs(self) -> list[tuple[str, str]]:
        return [(name, value) for name, values in self._values.items() for value in values]

    def set(self, name: str, *values: str) -> None:
        self._values[name] = list(values)

    def all(self, name: str) -> list[str]:
        return self._values.get(name, [])

    def raw(self, name: str) -> str:
        return next(iter(self.all(name)), "")

    def text(self, name: str) -> str:
        return self.raw(name).strip()

    def picked(self, name: str) -> list[str]:
        """Those ticked, and one that is typed but not yet added."""
        return list(dict.fromkeys(filter(None, [*self.all(name), self.text(f"{name}.typed")])))

    def values(self, fields: Iterable[Field]) -> Json:
        """By name. An empty number is left out. Raises `Invalid` with all that is wrong."""
        values: Json = {}
        faults = []
        for one in fields:
            try:
                values[one.name] = self._value(one)
            except ValueError as error:
                faults.append(f"{one.name}: {error}")
        if faults:
            raise Invalid("; ".join(faults))
        return {name: value for name, value in values.items() if value is not None}

    def _value(self, one: Field) -> object:
        if one.kind == "checkbox":
            return bool(self.raw(one.name))
        if one.kind == "picker":
            return self.picked(one.name)
        text = self.raw(one.name) if one.kind == "password" else self.text(one.name)
        if one.required and not text:
            raise ValueError("is required")
        if len(text) > one.longest:
            raise ValueError(f"is longer than {one.longest} characters")
        if one.kind == "number" and not re.fullmatch("[0-9]{0,9}", text):
            raise ValueError("must be a whole number, of up to nine digits")
        return (int(text) if text else None) if one.kind == "number" else text

    def fail(self, message: str, labels: Mapping[str, str]) -> None:
        """Puts each part of the message that starts with a field's name at that field."""
        for key, words in _KEYCLOAK_WORDS.items():
            message = message.replace(key, words)
        names = "|".join(map(re.escape, labels)) or "(?!)"
        start, *parts = re.split(rf"(?:^(?:Keycloak refuses it: )?|; )({names})(?:\[\d+\])?: ", message)
        self.problems += [Problem(None, sentence(start))] if start else []
        for name, cure in zip(parts[::2], parts[1::2], strict=True):
            joint = " " if cure.startswith(("is ", "must ", "has ", "differs ", "cannot ")) else ": "
            self.problems.append(Problem(name, sentence(f"{labels[name]}{joint}{cure}")))

    def problems_at(self, name: str) -> list[str]:
        return [problem.message for problem in self.problems if problem.name == name]


def sentence(message: str) -> str:
    """Our messages are written for a terminal. One that starts with a name keeps its case."""
    first = message.partition(" ")[0]
    is_word = first in ("the", "there", "this", "a", "an", "it", "you", "your", "someone", "cannot", "no")
    text = message[0].upper() + message[1:] if is_word or first.endswith("ing") else message
    return text if text.endswith((".", "?", "*")) else f"{text}."
