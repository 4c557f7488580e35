"""Puts the steps together: bytes, text, documents, objects."""

from collections.abc import Iterable, Iterator

from rolekeeper.api.names import BASE_NAMESPACE, ROLE_LISTS
from rolekeeper.files import envelope, kinds, strings
from rolekeeper.files.building import Parsed
from rolekeeper.files.decoding import decode
from rolekeeper.files.loading import load
from rolekeeper.files.model import Document, Loaded, Node, Problem, Refused, Sources
from rolekeeper.files.paths import Input


def parse(
    inputs: Iterable[Input | Problem], *, namespace: str | None = None, base_namespace: str = BASE_NAMESPACE
) -> Sources:
    """Our objects, from names and contents. `namespace` is for Roles that have none."""
    return _Reader(namespace, base_namespace).run(inputs)


def load_yaml(name: str, content: bytes) -> Loaded:
    """The documents of any YAML or JSON file, without the empty ones."""
    try:
        text, guessed = decode(name, content)
    except Refused as refused:
        return Loaded(problems=[refused.problem])
    loaded = Loaded()
    for item in load(name, text, guessed=guessed):
        if isinstance(item, Problem):
            loaded.problems.append(item)
        else:
            loaded.documents.append(item.node)
            loaded.problems += item.flaws
            if guessed:
                loaded.problems += strings.guesses(item.node)
    return loaded


class _Reader:
    def __init__(self, namespace: str | None, base_namespace: str) -> None:
        self._namespace, self._base_namespace = namespace, base_namespace
        self._documents: dict[tuple[str, str, str | None, str], Document] = {}

    def run(self, inputs: Iterable[Input | Problem]) -> Sources:
        problems: list[Problem] = []
        for item in inputs:
            found = [item] if isinstance(item, Problem) else dict.fromkeys(self._file(*item))
            problems += sorted(found, key=lambda problem: problem.place)
        return Sources(list(self._documents.values()), problems)

    def _file(self, name: str, content: bytes) -> Iterator[Problem]:
        try:
            text, guessed = decode(name, content)
        except Refused as refused:
            yield refused.problem
            return
        templated = any(mark in text for mark in ("{{", "{%", "${", "$("))  # Spares clean files a walk.
        for item in load(name, text, guessed=guessed):
            yield from [item] if isinstance(item, Problem) else self._document(item, guessed, templated)

    def _document(self, parsed: Parsed, guessed: bool, templated: bool) -> Iterator[Problem]:
        # Charts repeat labels in Deployments and the like, and that loses no rule.
        matters = parsed.hides
        for node in kinds.unpack(parsed.node):
            if isinstance(node, Problem):
                yield node
                continue
            if kinds.is_flat_role(node):
                node = kinds.unflatten(node)
                yield from envelope.flat_warnings(node, self._base_namespace)
            try:
                if version := kinds.api_version(node):
                    matters = True
                    yield from self._object(node, version, guessed, templated)
            except Refused as refused:
                yield refused.problem
        if matters:
            yield from parsed.flaws

    def _object(self, node: Node, version: str, guessed: bool, templated: bool) -> Iterator[Problem]:
        yield from envelope.stray_fields(node)
        if guessed:
            yield from strings.guesses(node)
        if templated:
            for field in (*ROLE_LISTS, "roles"):
                yield from strings.placeholders(node, "spec", field)
        document = envelope.complete(node, version, self._namespace, self._base_namespace)
        yield from envelope.warnings(node, document, self._base_namespace)
        yield from self._keep(document)

    def _keep(self, document: Document) -> Iterator[Problem]:
        body = document.body
        kind, namespace, name = body["kind"], body["metadata"].get("namespace"), body["metadata"]["name"]
        first = self._documents.setdefault((body["apiVersion"], kind, namespace, name), document)
        if first is document:
            return
        place = document.place("metadata", "name")
        again = f"{kind} {name} is also defined at {first.place('metadata', 'name')}"
        if first.body.get("spec") == body.get("spec"):
            yield Problem("repeated-object", place, f"{again}, with the same spec; remove one", fatal=False)
        else:
            message = (
                f"{again}, with another spec; if one is a Kustomize patch, read what the Kustomization "
                "renders, and otherwise merge them or rename one"
            )
            yield Problem("conflicting-object", place, message)
