class RolekeeperError(Exception):
    """Something that a user can put right. The message names the place and the cause."""
