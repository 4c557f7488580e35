"""PasswordPolicy."""

from typing import Any, Literal

from pydantic import Field

from rolekeeper.api.claims import IdentitySpec
from rolekeeper.api.names import Json

DEFAULTS: Json = {
    "length": 12,
    "lowerCase": 0,
    "upperCase": 0,
    "digits": 0,
    "specialChars": 0,
    "passwordHistory": 0,
    "allowUserName": False,
    "forceExpiredPasswordChange": 0,
    "hashingAlgorithm": "argon2",
    "maxLoginFailure": 10,
    "maxFailureWaitSeconds": 900,
    "permanentLockout": False,
    "resetTimeSeconds": 12 * 3600,
}
Algorithm = Literal[
    "argon2", "pbkdf2-sha512", "pbkdf2-sha256", "pbkdf2", "ARGON2", "PBKDF2-SHA512", "PBKDF2-SHA256", "PBKDF2"
]
_YEAR = 366 * 86400


def _number(least: int, most: int, description: str) -> Any:
    return Field(None, ge=least, le=most, description=description)


class PasswordPolicySpec(IdentitySpec):
    """A field left out is left alone in Keycloak; one that is removed goes back to its default."""

    length: int | None = _number(1, 256, "The fewest characters. Default 12.")
    lower_case: int | None = _number(0, 64, "The fewest lower-case letters. Default 0.")
    upper_case: int | None = _number(0, 64, "The fewest upper-case letters. Default 0.")
    digits: int | None = _number(0, 64, "The fewest digits. Default 0.")
    special_chars: int | None = _number(0, 64, "The fewest symbols. Default 0.")
    password_history: int | None = _number(0, 100, "How many recent passwords cannot be reused. Default 0.")
    allow_user_name: bool | None = Field(
        None, description="The password may be the user name. Default false."
    )
    force_expired_password_change: int | None = _number(
        0, 3650, "Days that a password lasts. Default 0, for ever."
    )
    hashing_algorithm: Algorithm | None = Field(None, description="For new passwords. Default argon2.")
    max_login_failure: int | None = _number(1, 10_000, "Failed logins that lock an account. Default 10.")
    # Never zero, which would turn lockout off.
    max_failure_wait_seconds: int | None = _number(1, _YEAR, "How long a lockout lasts. Default 900.")
    permanent_lockout: bool | None = Field(None, description="Locked until unlocked by hand. Default false.")
    reset_time_seconds: int | None = _number(1, _YEAR, "When failed logins are forgotten. Default 43200.")

    def target(self, name: str) -> str:
        return "the realm's password policy"
