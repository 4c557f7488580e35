"""`--help` in the words of a manual page, where Typer would show Python's types."""

import re
from typing import Any

from typer.core import TyperCommand

_TYPE = re.compile(r"<(.*)>(\.\.\.)?")


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(_argument(one) for one in self.params if one.param_type_name == "argument")]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                if parameter.param_type_name == "argument":
                    sections["Arguments"].append((_argument(parameter), record[1]))
                else:
                    sections["Options"].append((_TYPE.sub(_value, record[0]), record[1]))
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


def _argument(parameter: Any) -> str:
    name: str = parameter.metavar or parameter.name.upper()
    if not (parameter.required or name.startswith("[")):
        name = f"[{name}]"
    return name if parameter.nargs == 1 or name.endswith("...") else f"{name}..."


def _value(found: re.Match[str]) -> str:
    if found[1].startswith(("int", "float")) and "|" not in found[1]:
        return "NUMBER"
    return found[1] if "|" in found[1] else "TEXT"
