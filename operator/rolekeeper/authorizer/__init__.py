"""The HTTP decision service, and the same decisions within a Python process."""

from rolekeeper.authorizer.embedded import Authorizer
from rolekeeper.authorizer.errors import BadToken, NotReady

__all__ = ["Authorizer", "BadToken", "NotReady"]
