"""Compiles files, and remembers where each role came from."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from rolekeeper.api.claims import claim_of
from rolekeeper.api.errors import PolicyError
from rolekeeper.api.groups import UserGroupSpec
from rolekeeper.rules import files
from rolekeeper.rules.compiler import reference_of
from rolekeeper.rules.model import RuleSet
from rolekeeper.rules.objects import compile_objects, is_group, is_role


@dataclass(frozen=True)
class Loaded:
    rules: RuleSet
    sources: files.Sources
    base_namespace: str

    def warnings(self) -> Iterator[str]:
        yield from map(str, self.sources.problems)
        for document in self.sources.documents:
            reference = reference_of(document.body, self.base_namespace) if is_role(document.body) else None
            if reference and (role := self.rules.roles[reference]).error:
                place = document.place(*(role.faults[0].path if role.faults else ()))
                yield f"{place}: role {reference} grants nothing: {role.error}"


def load(
    paths: Iterable[str | os.PathLike[str]], *, namespace: str | None, base_namespace: str, role_quota: int
) -> Loaded:
    sources = files.read(paths, namespace=namespace, base_namespace=base_namespace)
    fatal = [str(problem) for problem in sources.problems if problem.fatal]
    if fatal := [*fatal, *_unusable_groups(sources, base_namespace)]:
        raise PolicyError("\n".join(fatal))
    objects = (document.body for document in sources.documents)
    rules = compile_objects(objects, base_namespace=base_namespace, role_quota=role_quota)
    return Loaded(rules, sources, base_namespace)


def _unusable_groups(sources: files.Sources, base_namespace: str) -> Iterator[str]:
    """No cluster can hold these, or files cannot say which one it would use."""
    places: dict[str, files.Place] = {}
    for document in sources.documents:
        if is_group(document.body) and document.body["metadata"]["namespace"] == base_namespace:
            claim = claim_of(UserGroupSpec, document.body)
            for fault in claim.faults:
                yield f"{document.place(*fault.path)}: UserGroup {claim.name}: {fault}"
            if not document.body["metadata"].get("creationTimestamp"):
                if first := places.get(claim.target):
                    yield f"{document.place()}: group {claim.target} is bound at {first} too: merge them"
                places[claim.target] = document.place()
