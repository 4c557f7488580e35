"""Reads files as they are, and says where Kustomize would make something else of them."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from rolekeeper.api.names import BASE_NAMESPACE
from rolekeeper.files.kustomization import Referenced, Unfollowed, follow_references
from rolekeeper.files.model import Place, Problem, Sources
from rolekeeper.files.paths import contents, kustomizations, walk
from rolekeeper.files.reader import parse
from rolekeeper.files.trees import Tree

_CURE = "read the output of `kustomize build` instead"


def read(
    paths: Iterable[str | os.PathLike[str]] | str | os.PathLike[str],
    *,
    namespace: str | None = None,
    base_namespace: str = BASE_NAMESPACE,
    exclude: Iterable[str] = (),
) -> Sources:
    """Our objects in files, folders and `-` (standard input). `namespace` is for Roles that have none."""
    # A lone string is iterable too, and its first character may be the root folder.
    names = [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    tree = Tree(exclude)
    sources = parse(contents(names, tree), namespace=namespace, base_namespace=base_namespace)
    patches: set[str] = set()
    for file in dict.fromkeys(file for name in names for file in kustomizations(name, tree)):
        try:
            found = follow_references(file, tree)
        except Unfollowed:
            found = None
        patches.update(map(os.path.realpath, found.patches if found else ()))
        if not (found and _lists_all(found, file, tree)):
            message = f"this Kustomization is not applied, and the files are read as they are; {_CURE}"
            sources.problems.append(Problem("unrendered-kustomization", Place(file), message, fatal=False))
    for number, problem in enumerate(sources.problems if patches else ()):
        if problem.fatal and problem.place.line and os.path.realpath(problem.place.file) in patches:
            sources.problems[number] = replace(problem, message=f"this is a Kustomize patch; {_CURE}")
    return sources


def _lists_all(found: Referenced, file: str, tree: Tree) -> bool:
    folder = str(Path(file).parent)
    present = {name for name in walk(folder, tree) if isinstance(name, str)} - {*kustomizations(folder, tree)}
    return found.only_lists and {*map(os.path.realpath, found.resources)} == {*map(os.path.realpath, present)}
