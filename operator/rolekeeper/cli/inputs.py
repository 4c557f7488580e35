"""Where the policy comes from: files, or else the cluster."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from rolekeeper import files
from rolekeeper.cli.cluster import with_cluster
from rolekeeper.cli.output.terminal import complain
from rolekeeper.rules.inventory import Inventory


@contextmanager
def working(message: str) -> Iterator[None]:
    """Shows a spinner on a terminal."""
    gc.disable()  # a command only builds things up, and collecting would take a third of its time
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console

    with Console(stderr=True).status(message):
        yield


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
