"""The policy that paths would deploy, which is what the review commands must judge."""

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
    Survey,
    Unfollowed,
    is_component,
    kustomization_in,
    survey,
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

    def read(self, paths: Iterable[str]) -> Sources:
        parts: list[str | Input] = []
        for path in dict.fromkeys(paths):
            if self.kustomize is Kustomize.IGNORE or path == "-":
                parts.append(path)
            elif file := _kustomization_at(path):
                parts += self._built(file, self._survey(file))
            else:
                self._require_no_change_below(path)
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

    def _survey(self, file: str) -> Survey | None:
        try:
            return survey(file, self.tree)
        except Unfollowed:
            if self.kustomize is Kustomize.TRUST:
                return None
            raise

    def _built(self, file: str, found: Survey | None) -> Sequence[str | Input]:
        """Listed files are read directly, which needs no renderer and keeps their lines."""
        if found and found.only_lists and not self._has_local_objects(found.resources):
            return found.resources
        output = render(file, self.tree, trusted=self.kustomize is Kustomize.TRUST)
        return [(self.tree.shown(file) + RENDERED, output)]

    def _has_local_objects(self, files: list[str]) -> bool:
        suspects = [one for one in contents(files) if isinstance(one, tuple) and _may_spell_local(one[1])]
        annotations = (one.body["metadata"].get("annotations") for one in self._parse(suspects).documents)
        return any(isinstance(found, dict) and _LOCAL in found for found in annotations)

    def _require_no_change_below(self, folder: str) -> None:
        below = kustomizations(folder, self.tree)
        whole = _specs(self._parse([folder])) if below else {}
        changing = []
        for file in below:
            try:
                if self._changes(file, whole):
                    changing.append(self.tree.shown(str(Path(file).parent)))
            except RolekeeperError as error:
                cure = "if that folder holds no policy, leave it out with --exclude"
                raise RolekeeperError(f"{error}\n{cure}") from None
        if changing:
            raise RolekeeperError(
                printable(
                    f"{self.tree.shown(folder)} is not deployed as its files are written, since Kustomize "
                    f"changes the policy in {', '.join(changing)}: name the one folder that you deploy, "
                    "or pass --kustomize ignore to read the files as they are"
                )
            )

    def _changes(self, file: str, whole: dict[object, object]) -> bool:
        """Whether it gives anything but the policy that is written in its folder, or in the whole."""
        if is_component(file, self.tree):
            return False  # It counts through those that use it.
        own, found = self._parse([str(Path(file).parent)]), self._survey(file)
        if found and found.keeps_kinds and _is_foreign(own) and _is_foreign(self._parse(found.resources)):
            return False
        built = self._parse(self._built(file, found))
        return _specs(built) not in (_specs(own), whole) or not _faults(built) <= _faults(own)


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
