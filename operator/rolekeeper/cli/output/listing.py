"""What `users`, `groups` and `sessions` share: with no verb, they list."""

from typing import Any

from typer.core import TyperGroup

from rolekeeper.api.names import Json
from rolekeeper.cli.options import Format
from rolekeeper.cli.output.terminal import print_json, print_table


class ListsByDefault(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if not args or (args[0].startswith("-") and args[0] not in ctx.help_option_names):
            args = ["list", *args]
        return super().parse_args(ctx, args)


def print_list(output: Format, name: str, rows: list[Json], columns: dict[str, str]) -> None:
    """`columns` gives the heading for each key."""
    if output is Format.JSON:
        print_json({name: rows})
    else:
        print_table(list(columns.values()), ([_cell(row[key]) for key in columns] for row in rows))


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        value = ",".join(value)
    return "-" if value in (None, "") else value
