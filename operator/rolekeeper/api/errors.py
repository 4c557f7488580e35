class RolekeeperError(Exception):
    """Something that a user can put right. The message names the place and the cause."""


class PolicyError(RolekeeperError):
    """No policy can be built without perhaps losing a rule."""
