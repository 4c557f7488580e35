"""Role-based access decisions. These names, and those of `rolekeeper.authorizer`, are the public API."""

from rolekeeper.api.errors import PolicyError
from rolekeeper.routes.actions import Verdict
from rolekeeper.routes.authorize import authorize
from rolekeeper.rules.permission import Permission
from rolekeeper.rules.policy import Policy
from rolekeeper.rules.subject import Subject

__all__ = ["Permission", "Policy", "PolicyError", "Subject", "Verdict", "authorize"]
