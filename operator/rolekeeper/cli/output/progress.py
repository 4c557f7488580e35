"""Shows on a terminal that a command is at work. Anywhere else it prints nothing."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rolekeeper.api.text import printable


@contextmanager
def spinner(message: str) -> Iterator[Callable[[str], None]]:
    """Yields a way to say how far it has come. With no message there is no spinner.

    Print nothing within: it would go to standard error.
    """
    if not (message and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status(Text(printable(message))) as status:
        yield lambda so_far: status.update(Text(f"{printable(message)}: {so_far}"))
