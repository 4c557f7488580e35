"""The policy that paths would deploy, which is what the review commands must judge."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.text import printable
from rolekeeper.cli.options import Kustomize
from rolekeeper.cli.renderer import render
from rolekeeper.files import Document, Problem, Sources, parse
from rolekeeper.files.kustomization import (
    RENDERED,
    Referenced,
    Unfollowed,
    follow_references,
    kustomization_in,
)
from rolekeeper.files.paths import KUSTOMIZATIONS, Input, contents, is_folder, kustomizations
from rolekeeper.files.trees import Tree
from rolekeeper.files.vocabulary import CRD

# kustomize drops an object that has this annotation, even from a mere list.
_LOCAL = "config.kubernetes.io/local-config"
_may_spell_local = re.compile(rb"local-config|[\\!\0]").search


@dataclass(frozen=True)
class Deployed:
    tree: Tree
    kustomize: Kustomize
    namespace: str | None
    base_namespace: str
    # For each side read so far, the folders that deploy the whole policy by drawing on other folders.
    overlays: list[set[str]]

    def read(self, paths: Iterable[str]) -> Sources:
        parts: list[str | Input] = []
        earlier = list(self.overlays)
        for path in dict.fromkeys(paths):
            if self.kustomize is Kustomize.IGNORE or path == "-":
                parts.append(path)
            elif file := _kustomization_at(path):
                parts += self._built(file, self._referenced(file))
            else:
                self._require_no_change_below(path, earlier)
                parts.append(path)
        return self._parse(parts)

    def _parse(self, parts: Sequence[str | Input]) -> Sources:
        files = contents([part for part in parts if isinstance(part, str)], self.tree)
        rendered = dict.fromkeys(part for part in parts if not isinstance(part, str))
        inputs = chain(map(self._named, files), rendered)
        return parse(inputs, namespace=self.namespace, base_namespace=self.base_namespace)

    def _named(self, item: Input | Problem) -> Input | Problem:
        if isinstance(item, Problem):
            return replace(item, place=replace(item.place, file=self.tree.shown(item.place.file)))
        return self.tree.shown(item[0]), item[1]

    def _referenced(self, file: str) -> Referenced | None:
        try:
            return follow_references(file, self.tree)
        except Unfollowed:
            if self.kustomize is Kustomize.TRUST:
                return None
            raise

    def _built(self, file: str, found: Referenced | None) -> Sequence[str | Input]:
        """Listed files are read directly, which needs no renderer and keeps their lines."""
        if found and found.only_lists and not self._has_local_objects(found.resources):
            return found.resources
        output = render(file, self.tree, trusted=self.kustomize is Kustomize.TRUST)
        return [(self.tree.shown(file) + RENDERED, output)]

    def _has_local_objects(self, files: list[str]) -> bool:
        suspects = [one for one in contents(files) if isinstance(one, tuple) and _may_spell_local(one[1])]
        annotations = (one.body["metadata"].get("annotations") for one in self._parse(suspects).documents)
        return any(isinstance(found, dict) and _LOCAL in found for found in annotations)

    def _require_no_change_below(self, folder: str, earlier: list[set[str]]) -> None:
        """Each Kustomization must give the policy written in its own folder, or in the whole."""
        below = kustomizations(folder, self.tree)
        whole = _specs(self._parse([folder])) if below else {}
        changing: set[str] = set()
        overlays: set[str] = set()
        for file in below:
            try:
                if built := self._unlike_its_folder(file):
                    is_whole = _specs(built) == whole and not _faults(built)
                    (overlays if is_whole else changing).add(os.path.relpath(Path(file).parent, folder))
            except RolekeeperError as error:
                cure = "if that folder holds no policy, leave it out with --exclude"
                raise RolekeeperError(f"{error}\n{cure}") from None
        if is_folder(folder):
            self.overlays.append(overlays)
            # An overlay that starts or stops using its base leaves every file as it was.
            changing.update(*(overlays ^ other for other in earlier))
        if changing:
            names = (self.tree.shown(str(Path(folder, name))) for name in sorted(changing))
            raise RolekeeperError(
                printable(
                    f"{self.tree.shown(folder)} is not deployed as its files are written, since Kustomize "
                    f"changes the policy in {', '.join(names)}: name the one folder that you deploy, "
                    "or pass --kustomize ignore to read the files as they are"
                )
            )

    def _unlike_its_folder(self, file: str) -> Sources | None:
        """What it gives, unless that is just the policy that is written in its folder."""
        own, found = self._parse([str(Path(file).parent)]), self._referenced(file)
        inert = found and (found.keeps_kinds or not found.has_objects)
        if found and inert and _is_foreign(own) and _is_foreign(self._parse(found.resources)):
            return None
        built = self._parse(self._built(file, found))
        return None if _specs(built) == _specs(own) and _faults(built) <= _faults(own) else built


def policy_in(sources: Sources) -> Iterator[Document]:
    return (document for document in sources.documents if document.body["kind"] != CRD)


def _kustomization_at(path: str) -> str | None:
    if is_folder(path):
        return kustomization_in(path)
    return path if Path(path).name in KUSTOMIZATIONS else None


def _specs(sources: Sources) -> dict[object, object]:
    bodies = (document.body for document in policy_in(sources))
    return {(b["kind"], b["metadata"]["namespace"], b["metadata"]["name"]): b.get("spec") for b in bodies}


def _faults(sources: Sources) -> set[str]:
    return {problem.code for problem in sources.problems if problem.fatal}


def _is_foreign(sources: Sources) -> bool:
    return not _specs(sources) and not _faults(sources)
