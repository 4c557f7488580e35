"""Files other than the policy: read whole, or refused with file and line."""

from typing import TypeVar

from pydantic import BaseModel, ValidationError

from rolekeeper.api.faults import faults_of
from rolekeeper.files import Node, load_yaml
from rolekeeper.review.questions.targets import BadQuestion

M = TypeVar("M", bound=BaseModel)


def documents(name: str, content: bytes, wanted: str) -> list[Node]:
    loaded = load_yaml(name, content)
    if fatal := [str(problem) for problem in loaded.problems if problem.fatal]:
        raise BadQuestion("\n".join(fatal))
    if not loaded.documents:
        raise BadQuestion(f"{name}:1: the file is empty: it must hold {wanted}")
    return loaded.documents


def items(node: Node) -> list[Node]:
    """Of a list. Anything else stands for itself."""
    return [node.child(n) for n in range(len(node.body))] if isinstance(node.body, list) else [node]


def validated(model: type[M], node: Node) -> M:
    try:
        return model.model_validate(node.body)
    except ValidationError as error:
        faults = faults_of(error)
        raise BadQuestion("\n".join(f"{node.place(*fault.path)}: {fault}" for fault in faults)) from None
