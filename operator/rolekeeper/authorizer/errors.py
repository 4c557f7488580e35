from rolekeeper.api.errors import RolekeeperError


class BadToken(RolekeeperError):
    """The caller is unknown. The message never quotes the token."""


class ExpiredToken(BadToken):
    pass


class UnknownKey(BadToken):
    """Fetching the issuer's keys again may help."""


class NotReady(RolekeeperError):
    """There is no policy, or no key, that may be used. Nothing is allowed."""
