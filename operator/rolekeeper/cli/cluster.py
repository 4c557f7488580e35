"""How a command reaches the cluster."""

from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from rolekeeper.cli.output.help import Command
from rolekeeper.cli.output.progress import spinner
from rolekeeper.kube.choice import CHOSEN

if TYPE_CHECKING:
    from rolekeeper.kube.client import Kube

T = TypeVar("T")


def _choose(invocation: typer.Context, option: typer.CallbackParam, value: str | None) -> None:
    variable = CHOSEN[str(option.name)]
    before = variable.set(value or "")
    invocation.call_on_close(lambda: variable.reset(before))


def _option(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, callback=_choose, expose_value=False)


def _options(
    kubeconfig: Annotated[
        str | None, _option("--kubeconfig", "FILE", "Use this file, not KUBECONFIG or ~/.kube/config.")
    ] = None,
    context: Annotated[
        str | None, _option("--context", "NAME", "Use this context of the kubeconfig, not its current one.")
    ] = None,
) -> None:
    """Typer makes options only from a signature."""


class ClusterCommand(Command):
    """A command that also takes `--kubeconfig` and `--context`."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        holder = typer.Typer(add_completion=False)
        holder.command()(_options)
        self.params = [*self.params, *typer.main.get_command(holder).params]


def with_cluster(work: Callable[["Kube"], Awaitable[T]], doing: str = "") -> T:
    """`doing` is shown meanwhile, but not until a credential plugin has had its say."""
    import asyncio

    from rolekeeper.kube.client import connect

    async def connected() -> T:
        async with connect() as kube:
            with spinner(doing):
                return await work(kube)

    return asyncio.run(connected())
