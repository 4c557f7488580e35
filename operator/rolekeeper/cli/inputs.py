"""Where the policy comes from: files, or else the cluster."""

import gc
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.text import printable
from rolekeeper.cli.cluster import with_cluster
from rolekeeper.cli.deployed import Deployed, policy_in
from rolekeeper.cli.options import Kustomize
from rolekeeper.cli.output.progress import spinner
from rolekeeper.cli.output.terminal import complain
from rolekeeper.files import Problem, read
from rolekeeper.files.paths import STDIN
from rolekeeper.files.trees import Tree
from rolekeeper.rules.inventory import Inventory


@contextmanager
def working(message: str) -> Iterator[None]:
    """A long step that only builds things up."""
    with spinner(message), _collector_paused():
        yield


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Collecting would take a third of the time, and find nothing: also afterwards, in what was built."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@dataclass(frozen=True)
class Reading:
    """How the review commands read a policy. An inventory comes as it is, problems and all."""

    namespace: str | None
    base_namespace: str
    quota: int
    exclude: list[str] | None
    kustomize: Kustomize
    allow_empty: bool
    overlays: list[set[str]] = field(default_factory=list)  # shared by the sides of a comparison

    def inventory(self, paths: list[str] | None) -> Inventory:
        return self.files(paths, Tree(self.exclude or ())) if paths else self.cluster()

    def files(self, paths: list[str], tree: Tree) -> Inventory:
        deployed = Deployed(tree, self.kustomize, self.namespace, self.base_namespace, self.overlays)
        with working("Reading files"):
            sources = deployed.read(paths)
        sources.problems[:] = map(_with_cure, sources.problems)
        names = [STDIN if path == "-" else tree.shown(path) for path in paths]
        if self.allow_empty:
            sources.problems[:] = (p for p in sources.problems if p.code not in ("no-files", "empty-input"))
        elif not any(problem.fatal and problem.code != "no-files" for problem in sources.problems):
            heard = {one.file for one in sources.documents}
            heard |= {one.place.file for one in sources.problems if one.code == "repeated-object"}
            # Beside other paths, a failed command would go unnoticed.
            for name in (name for path, name in zip(paths, names, strict=True) if _is_pipe(path)):
                if name not in heard:
                    raise _nothing_in(name, "check that the command before the pipe succeeded")
            if not any(policy_in(sources)):
                raise _nothing_in(", ".join(names), "check the path")
        return Inventory(sources, self.base_namespace, self.quota)

    def cluster(self) -> Inventory:
        from rolekeeper.kube import objects

        with _collector_paused():
            found = with_cluster(
                lambda kube: objects.read_inventory(kube, self.base_namespace, self.quota),
                "Listing the cluster's objects",
            )
        if not (self.allow_empty or found.sources.documents):
            raise _nothing_in("the cluster", "check the kubeconfig's context")
        return found


def _is_pipe(path: str) -> bool:
    return path == "-" or Path(path).is_fifo()


def _nothing_in(where: str, cure: str) -> RolekeeperError:
    return RolekeeperError(
        printable(f"found no role and no identity resource in {where}: {cure}, or pass --allow-empty")
    )


def _with_cure(problem: Problem) -> Problem:
    """Other tools' settings are often JSON with comments."""
    if problem.code == "syntax" and problem.place.file.lower().endswith(".json"):
        return replace(problem, message=f"{problem.message}; if it holds no policy, move it or --exclude it")
    return problem


def read_inventory(
    paths: list[str], namespace: str | None, base_namespace: str, quota: int, exclude: Iterable[str] = ()
) -> Inventory:
    """For `check` and `serve`, which run no other program: the files as they are."""
    with working("Reading files"):
        sources = read(paths, namespace=namespace, base_namespace=base_namespace, exclude=exclude)
    sources.problems[:] = map(_with_cure, sources.problems)
    return Inventory(sources, base_namespace, quota)


def usable(inventory: Inventory) -> Inventory:
    """Compiled and warned about. Raises if a rule may have been lost."""
    with working("Compiling"):
        warnings = list(inventory.require_whole().warnings())
    for warning in warnings:
        complain(warning)
    return inventory
