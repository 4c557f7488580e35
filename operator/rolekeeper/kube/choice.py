"""What `--kubeconfig` and `--context` say, for whichever part of a command connects."""

from contextvars import ContextVar

CHOSEN: dict[str, ContextVar[str]] = {
    "kubeconfig": ContextVar("kubeconfig", default=""),
    "context": ContextVar("context", default=""),
}
