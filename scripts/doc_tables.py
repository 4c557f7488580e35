"""The reference's tables of fields and flags. A page marks each with `<!-- generated: NAME -->`."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from enum import EnumType
from pathlib import Path
from typing import Any

import typer

from rolekeeper.api.crds import KINDS, structural_schema
from rolekeeper.cli import build_app
from testbed import ROOT

Row = tuple[str, ...]

_BLOCK = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end generated -->)", re.DOTALL)
_FLAG_COLUMNS = ("argument or flag", "variable", "default", "meaning")
_SHARED_BY = 4  # a flag that this many commands declare alike is described once


def doc_tables() -> dict[Path, str]:
    blocks = {"flags": _flags()}
    for kind in KINDS:
        blocks[kind.name] = _table(("field", "type", "meaning"), _fields(structural_schema(kind.spec)))
    pages = {page: page.read_text("utf-8") for page in sorted(ROOT.glob("docs/reference/*.md"))}
    return {
        page: _BLOCK.sub(lambda found: f"{found[1]}\n{blocks[found[2]]}\n\n{found[3]}", text)
        for page, text in pages.items()
        if _BLOCK.search(text)
    }


def _table(columns: Row, rows: Iterable[Row]) -> str:
    lines = (columns, ("---",) * len(columns), *rows)
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def _prose(text: str) -> str:
    """Plain text, kept from being read as Markdown."""
    return re.sub(r"([*<])", r"\\\1", " ".join(text.split()))


def _code(value: object) -> str:
    return f"`{str(value).lower() if isinstance(value, bool) else value}`"


def _fields(schema: dict[str, Any], prefix: str = "") -> Iterator[Row]:
    for name, field in schema.get("properties", {}).items():
        meaning = _prose(field["description"])
        if name in schema.get("required", ()):
            meaning = f"Required. {meaning}"
        if "default" in field:
            meaning += f" Default {_code(field['default'])}."
        yield _code(prefix + name), _type(field), meaning
        yield from _fields(field, f"{prefix}{name}.")
        yield from _fields(field.get("items", {}), f"{prefix}{name}[].")


def _type(field: dict[str, Any]) -> str:
    if "enum" in field:
        return ", ".join(map(_code, field["enum"]))
    if "maxItems" in field:
        return f"list of up to {field['maxItems']:,}"
    if "minimum" in field and "maximum" in field:
        return f"{field['minimum']:,} to {field['maximum']:,}"
    return str(field["type"])


def _flags() -> str:
    commands = dict(_commands(typer.main.get_command(build_app()), "rolekeeper"))
    rows = {name: [_flag(p) for p in command.params if not p.hidden] for name, command in commands.items()}
    uses = Counter(row for own in rows.values() for row in own if row[0].startswith("`-"))
    shared = [row for row, count in uses.items() if count >= _SHARED_BY]
    parts = ["## Shared flags", _table(_FLAG_COLUMNS, shared)]
    for name, command in commands.items():
        parts += [f"## `{name}`", _prose(command.help.split("\n\n")[0])]
        if own := [row for row in rows[name] if row not in shared]:
            parts.append(_table(_FLAG_COLUMNS, own))
        if names := [re.match(r"`[-\w]+", row[0])[0] + "`" for row in rows[name] if row in shared]:
            parts.append(f"[Shared flags](#shared-flags): {', '.join(names)}.")
    return "\n\n".join(parts)


def _commands(command: Any, name: str) -> Iterator[tuple[str, Any]]:
    if command.params:
        yield name, command
    for word, below in getattr(command, "commands", {}).items():
        yield from _commands(below, f"{name} {word}")


def _flag(parameter: Any) -> Row:
    kind = parameter.type_descriptor.annotation
    value = "|".join(kind) if isinstance(kind, EnumType) else parameter.metavar
    if parameter.param_type_name == "argument":
        usage = value or parameter.name.upper()
    else:
        usage = ", ".join([*parameter.opts, *parameter.secondary_opts])
        if not parameter.is_flag:
            usage += f" {value or ('NUMBER' if kind is int else 'TEXT')}"
    if parameter.required:
        default = "required"
    elif parameter.default in (None, "") or (parameter.default is False and not parameter.secondary_opts):
        default = ""
    elif parameter.secondary_opts:
        default = _code((parameter.opts if parameter.default else parameter.secondary_opts)[0])
    elif isinstance(parameter.default, list | tuple):
        default = ", ".join(map(_code, parameter.default))
    else:
        default = _code(f"{parameter.default}s" if value == "DURATION" else parameter.default)
    return _code(usage), _code(parameter.envvar) if parameter.envvar else "", default, _prose(parameter.help)
