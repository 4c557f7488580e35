"""Why an operation is refused. The REST API gives each class's name as the error's type."""

from pydantic import ValidationError

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.faults import faults_of, summary
from rolekeeper.api.names import Json


class Invalid(RolekeeperError):
    @classmethod
    def of(cls, error: ValidationError) -> "Invalid":
        return cls(summary(faults_of(error)))


class NotFound(RolekeeperError):
    pass


class Conflict(RolekeeperError):
    """The request is sound, but not for things as they are."""


class AlreadyExists(Conflict):
    pass


class BuiltIn(Conflict):
    pass


class Federated(Conflict):
    """The directory has the say."""


class ManagedElsewhere(Conflict):
    """Argo CD, Flux or Helm would undo it."""


class RoleReferencedByGroup(Conflict):
    pass


class LoggedOut(RolekeeperError):
    """The caller's token is valid, but its session or its account is not."""


class Forbidden(RolekeeperError):
    pass


class Escalation(Forbidden):
    def __init__(self, message: str, example: Json) -> None:
        super().__init__(message)
        self.example = example


class NotInForce(RolekeeperError):
    """The operator has not acted on it in time."""


class RevocationPending(NotInForce):
    pass


class Incomplete(RolekeeperError):
    """A list would have gaps."""


class WrongIssuer(RolekeeperError):
    """Keycloak would put the wrong address into tokens and links."""
