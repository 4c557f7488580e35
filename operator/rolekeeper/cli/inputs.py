"""Where the policy comes from: files, or else the cluster."""

import gc
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from rolekeeper import files
from rolekeeper.cli.cluster import with_cluster
from rolekeeper.cli.output.terminal import complain
from rolekeeper.rules.inventory import Inventory


@contextmanager
def working(message: str) -> Iterator[None]:
    """A long step that only builds things up."""
    with _spinner(message), _collector_paused():
        yield


def _spinner(message: str) -> AbstractContextManager[object]:
    if not sys.stderr.isatty():
        return nullcontext()
    from rich.console import Console

    return Console(stderr=True).status(message)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Collecting would take a third of the time, and find nothing: also afterwards, in what was built."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def read_inventory(
    paths: list[str] | None, namespace: str | None, base_namespace: str, quota: int
) -> Inventory:
    """As it is, problems and all."""
    if paths:
        with working("Reading files"):
            sources = files.read(paths, namespace=namespace, base_namespace=base_namespace)
        return Inventory(sources, base_namespace, quota)
    from rolekeeper.kube import objects

    with working("Listing the cluster's objects"):
        return with_cluster(lambda kube: objects.read_inventory(kube, base_namespace, quota))


def usable(inventory: Inventory) -> Inventory:
    """Compiled and warned about. Raises if a rule may have been lost."""
    with working("Compiling"):
        warnings = list(inventory.require_whole().warnings())
    for warning in warnings:
        complain(warning)
    return inventory
