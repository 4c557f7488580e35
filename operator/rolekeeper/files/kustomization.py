"""Follows a Kustomization's references, without running anything.

kustomize has no offline mode: any field that names a file may name a URL. So a field or a plugin that is
not known here is refused.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from rolekeeper.api.errors import PolicyError
from rolekeeper.api.text import printable
from rolekeeper.files.model import Node, Place, Problem
from rolekeeper.files.paths import KUSTOMIZATIONS, contents
from rolekeeper.files.reader import load_yaml
from rolekeeper.files.trees import Tree

RENDERED = " (rendered)"  # ends the name of a Kustomization's output

# All in lower case, since kustomize ignores the case of a field.
_LISTING = {"apiversion", "kind", "metadata", "resources", "bases"}
_KEEPING_KINDS = {
    *("namespace", "nameprefix", "namesuffix", "commonlabels", "commonannotations", "images", "imagetags"),
    *("replicas", "configmapgenerator", "secretgenerator", "generatoroptions", "sortoptions"),
    "buildmetadata",
}
_PLUGINS = ("generators", "transformers", "validators")
_KNOWN = {
    *(*_LISTING, *_KEEPING_KINDS, *_PLUGINS, "components", "labels", "vars", "crds", "configurations"),
    *("openapi", "patches", "patchesjson6902", "patchesstrategicmerge", "replacements"),
}
_PATCH_FILES = ("patches.path", "patchesstrategicmerge")
_SOURCES = ("files", "envs", "env")
_OTHER_FILES = (
    *("crds", "configurations", "openapi.path", "patchesjson6902.path", "replacements.path"),
    *(f"{kind}generator.{source}" for kind in ("configmap", "secret") for source in _SOURCES),
)
_BUILT_IN_FILES = ("path", "paths", "targetfilepath", "replacements.path", *_SOURCES)
_is_remote = re.compile(r"[a-z]+:[:/]|[a-z][-a-z0-9]*@|github\.com[:/]", re.IGNORECASE).match

_TRUST = "pass --kustomize trust if you trust every file here"
_RENDER = "render it yourself, and give the output with -"


class Unfollowed(PolicyError):
    """It is not known what rendering would read."""


@dataclass
class Referenced:
    resources: list[str] = field(default_factory=list)  # files
    patches: list[str] = field(default_factory=list)
    fields: set[str] = field(default_factory=set)

    @property
    def only_lists(self) -> bool:
        return self.fields <= _LISTING

    @property
    def has_objects(self) -> bool:
        """Most Components have none, and only change those of the Kustomization that uses them."""
        return bool(self.resources) or any("generator" in name for name in self.fields)

    @property
    def keeps_kinds(self) -> bool:
        """A patch, for one, can turn any object into a role."""
        return self.fields <= _LISTING | _KEEPING_KINDS


def kustomization_in(folder: str) -> str | None:
    paths = (str(Path(folder, name)) for name in KUSTOMIZATIONS)
    return next(filter(os.path.lexists, paths), None)


def follow_references(file: str, tree: Tree) -> Referenced:
    """Raises `Unfollowed` unless every reference, followed all the way, is in the repository."""
    follower = _Follower(tree, tree.root(str(Path(file).parent)))
    follower.follow(file)
    return follower.found


def _at(node: Node, path: str) -> Iterator[Node]:
    """The values at a dotted path, through any lists."""
    if isinstance(node.body, list):
        for index in range(len(node.body)):
            yield from _at(node.child(index), path)
    elif not path:
        if node.body not in (None, ""):
            yield node
    elif isinstance(node.body, dict):
        first, _, rest = path.partition(".")
        for key in node.body:
            if key.casefold() == first:
                yield from _at(node.child(key), rest)


def _is_inline(text: str, folder: str) -> bool:
    """A patch or plugin written in place. If it is invalid, kustomize tries the same text as a path."""
    path = os.path.normpath(Path(os.path.realpath(folder), text))
    return (text.startswith("{") or "\n" in text) and not (_is_remote(text) or os.path.lexists(path))


def _refusal(place: Place, message: str) -> Unfollowed:
    return Unfollowed(printable(f"{place}: {message}"))


class _Follower:
    """No message quotes a reference: a URL may hold a password."""

    def __init__(self, tree: Tree, root: Path | None) -> None:
        self._tree, self._root = tree, root
        self._followed: set[str] = set()
        self.found = Referenced()

    def follow(self, file: str) -> None:
        pending = [file]
        while pending:
            file = pending.pop()
            folder = str(Path(file).parent)
            if (real := os.path.realpath(folder)) not in self._followed:
                self._followed.add(real)
                self._require_inside(file, Place(self._tree.shown(file)))
                pending += self._references(self._load(file), folder)

    def _load(self, file: str) -> Node:
        place = Place(self._tree.shown(file))
        if sum(os.path.lexists(Path(file).with_name(name)) for name in KUSTOMIZATIONS) > 1:
            raise _refusal(place, "its folder has another Kustomization; keep one")
        match self._documents(file):
            case [Node(body=dict()) as node]:
                return node
        raise _refusal(place, "a Kustomization must be one mapping of fields")

    def _references(self, node: Node, folder: str) -> Iterator[str]:
        """Notes the files, and yields the Kustomizations."""
        spellings: dict[str, str] = {}
        for key in node.body:
            if spellings.setdefault(key.casefold(), key) != key:  # kustomize would use just one of them
                raise _refusal(node.place(key), "this field is also written in another case; keep one")
        for key in (key for key, value in node.body.items() if value not in (None, "", [], {})):
            if key.casefold().startswith("helm"):
                raise _refusal(node.place(key), f"Helm charts are not rendered here; {_RENDER}")
            if key.casefold() not in _KNOWN:
                raise _refusal(node.place(key), f"this field is unknown; correct it, or {_TRUST}")
            self.found.fields.add(key.casefold())
        for reference in (one for name in ("resources", "bases", "components") for one in _at(node, name)):
            if not Path(path := self._resolve(reference, folder)).is_dir():
                self.found.resources.append(path)
            elif below := kustomization_in(path):
                yield below
            else:
                raise _refusal(reference.place(), "this folder has no Kustomization; list its files")
        self.found.patches += self._files(node, _PATCH_FILES, folder)
        self._files(node, _OTHER_FILES, folder)
        for reference in (one for name in _PLUGINS for one in _at(node, name)):
            self._plugins(reference, folder)

    def _files(self, node: Node, paths: tuple[str, ...], folder: str) -> list[str]:
        found = []
        for path in paths:
            for reference in _at(node, path):
                text = str(reference.body)
                if path.endswith("files") and text.count("=") == 1:
                    reference = Node(text.partition("=")[2], reference.file, reference.lines)
                if not (path in ("patchesstrategicmerge", "paths") and _is_inline(text, folder)):
                    found.append(self._resolve(reference, folder))
        return found

    def _plugins(self, reference: Node, folder: str) -> None:
        if isinstance(reference.body, str) and _is_inline(reference.body, folder):
            configs = self._parsed(f"{reference.place()} (inline)", reference.body.encode())
        elif Path(path := self._resolve(reference, folder)).is_dir():
            # Its own patches could write any URL into a plugin's configuration.
            raise _refusal(reference.place(), f"a folder of plugins cannot be checked; {_TRUST}")
        else:
            configs = self._documents(path)
        for config in configs:
            body = config.body if isinstance(config.body, dict) else {}
            kind = str(body.get("kind"))
            if body.get("apiVersion") != "builtin" or kind.startswith("Helm") or kind.endswith("List"):
                raise _refusal(config.place(), f"plugins are not run here; {_RENDER}")
            self._files(config, _BUILT_IN_FILES, folder)

    def _resolve(self, reference: Node, folder: str) -> str:
        text, place = reference.body, reference.place()
        if not isinstance(text, str) or not text.isprintable():
            raise _refusal(place, "this is no path; write a file's name, in quotes if need be")
        if _is_remote(text) or ":" in text or Path(text).is_absolute():
            raise _refusal(place, f"this is a URL or an absolute path; copy it in, or {_TRUST}")
        # As kustomize does: links in the folder are resolved first, then dots, then the other links.
        real = os.path.realpath(os.path.normpath(Path(os.path.realpath(folder), text)))
        written = os.path.normpath(Path(folder, text))
        path = written if os.path.realpath(written) == real else real
        self._require_inside(path, place)
        return path

    def _require_inside(self, path: str, place: Place) -> None:
        real, root = Path(os.path.realpath(path)), self._root
        # .git may hold the pipeline's token.
        if root and (not real.is_relative_to(root) or ".git" in map(str.lower, real.relative_to(root).parts)):
            raise _refusal(place, f"this leads out of the repository; copy it in, or {_TRUST}")
        self._tree.require(path)
        if not (os.path.isfile(real) or os.path.isdir(real)):  # noqa: PTH112, PTH113 - Path's can raise
            raise _refusal(place, "there is no such file or folder; check the path")

    def _documents(self, file: str) -> list[Node]:
        name = self._tree.shown(file)
        if not Path(file).is_file():
            raise _refusal(Place(name), "this is not a regular file; check the path")
        (item,) = contents([file])
        if isinstance(item, Problem):
            raise _refusal(Place(name), item.message)
        return self._parsed(name, item[1])

    def _parsed(self, name: str, content: bytes) -> list[Node]:
        loaded = load_yaml(name, content)
        for problem in loaded.problems:
            if problem.fatal:
                raise _refusal(problem.place, problem.message)
        return loaded.documents
