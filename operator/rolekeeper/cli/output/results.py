"""Does one thing to each of several named items, and reports on them all."""

from collections.abc import Awaitable, Callable, Iterable

import typer

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import Json
from rolekeeper.api.text import printable
from rolekeeper.cli.options import Format
from rolekeeper.cli.output.progress import spinner
from rolekeeper.cli.output.terminal import COULD_NOT_RUN, NO, complain, print_json


class Results:
    def __init__(self, output: Format) -> None:
        self._output = output
        self._results: list[Json] = []
        self._keycloak_lost = False

    async def each(self, names: Iterable[str], act: Callable[[str], Awaitable[str | Json]]) -> None:
        """`act` returns a message, or the fields of a result. One failure does not stop the rest."""
        from rolekeeper.keycloak.realm import Unavailable

        distinct = dict.fromkeys(names)
        for number, name in enumerate(distinct, 1):
            try:
                if self._keycloak_lost:
                    raise RolekeeperError("not tried, since Keycloak is unavailable")
                if not name.isprintable():
                    raise RolekeeperError("is no name: it has a character that cannot be printed")
                with spinner(f"Working on {name}, {number} of {len(distinct)}"):
                    done = await act(name)
            except RolekeeperError as error:
                self._keycloak_lost |= isinstance(error, Unavailable)
                done = {"ok": False, "message": str(error)}
            self._add({"name": name, "ok": True, **({"message": done} if isinstance(done, str) else done)})

    def finish(self) -> None:
        if self._output is Format.JSON:
            print_json({"results": self._results})
        if not all(result["ok"] for result in self._results):
            raise typer.Exit(COULD_NOT_RUN if self._keycloak_lost else NO)

    def _add(self, result: Json) -> None:
        self._results.append(result)
        if self._output is Format.TEXT:
            line = f"{result['name']}: {result['message']}"
            if result["ok"]:
                print(printable(line), flush=True)
            else:
                complain(line, "error")
