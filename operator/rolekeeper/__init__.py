"""Role-based access decisions. These names are the whole public API; submodules are internal."""

from rolekeeper.api.errors import PolicyError
from rolekeeper.rules.permission import Permission
from rolekeeper.rules.policy import Policy
from rolekeeper.rules.subject import Subject

__all__ = ["Permission", "Policy", "PolicyError", "Subject"]
