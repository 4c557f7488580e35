"""From PasswordPolicy's fields to a realm's settings."""

import re
from collections.abc import Awaitable, Callable, Collection

from rolekeeper.api.names import Json
from rolekeeper.api.password_policies import DEFAULTS
from rolekeeper.keycloak.realm import KeycloakError, Realm

# Terms of the realm's policy string that take our number as it is. Zero means no term.
_COUNTS = (
    "length",
    "lowerCase",
    "upperCase",
    "digits",
    "specialChars",
    "passwordHistory",
    "forceExpiredPasswordChange",
)
# Keycloak keeps any other setting that an update does not name. The attributes hold those of CIBA and PAR.
_RESET_IF_LEFT_OUT = ("attributes", "oauth2DeviceCodeLifespan", "oauth2DevicePollingInterval")
_FIPS_ALGORITHM = "pbkdf2-sha512"  # in FIPS mode Keycloak has no argon2
LOCKOUT_FIELDS = {
    "maxLoginFailure": ["failureFactor"],
    # Keycloak waits one increment, then more, up to a maximum. Making them equal gives one fixed wait.
    "maxFailureWaitSeconds": ["maxFailureWaitSeconds", "waitIncrementSeconds"],
    "permanentLockout": ["permanentLockout"],
    "resetTimeSeconds": ["maxDeltaTimeSeconds"],
}


async def apply_policy(realm: Realm, fields: Json, defaults: Collection[str] = ()) -> Json:
    """Makes `fields` hold, and those named in `defaults` take theirs. Returns the realm's settings."""
    current: Json = await realm.get()

    async def write(fields: Json) -> None:
        if changes := realm_changes(current, fields):
            await realm.put(body={key: current[key] for key in _RESET_IF_LEFT_OUT} | changes)
            current.update(changes)

    await with_defaults(write, fields, defaults)
    return current


async def with_defaults(
    write: Callable[[Json], Awaitable[None]], fields: Json, names: Collection[str]
) -> None:
    defaults = {name: DEFAULTS[name] for name in names if name in DEFAULTS and name not in fields}
    try:
        await write(defaults | fields)
    except KeycloakError as error:
        if error.status != 400 or "hashingAlgorithm" not in defaults:
            raise
        await write(defaults | {"hashingAlgorithm": _FIPS_ALGORITHM} | fields)


def fields_of(settings: Json) -> Json:
    """The other way: what a realm's settings amount to. With no lockout, maxLoginFailure is 0."""
    terms = dict(
        re.findall(r"(?:^| and )(\w+)(?:\((.*?)\)(?= and |$))?", settings.get("passwordPolicy") or "")
    )
    counts = {name: int(terms[name]) if terms.get(name, "").isdigit() else 0 for name in _COUNTS}
    return {
        **counts,
        "length": max(counts["length"], 1),
        "allowUserName": not terms.keys() & {"notUsername", "notContainsUsername"},
        "hashingAlgorithm": terms.get("hashAlgorithm", DEFAULTS["hashingAlgorithm"]),
        **{name: settings[keys[0]] for name, keys in LOCKOUT_FIELDS.items()},
        **({} if settings["bruteForceProtected"] else {"maxLoginFailure": 0}),
    }


def conflict(settings: Json, fields: Json) -> str | None:
    """Why resetTimeSeconds, if it is given, does not mean what it says in a realm with these settings."""
    if "resetTimeSeconds" not in fields:
        return None
    if settings["permanentLockout"] and not settings.get("maxTemporaryLockouts"):
        return "with permanentLockout, Keycloak never forgets failed logins: remove resetTimeSeconds"
    if (wait := settings["maxDeltaTimeSeconds"]) != fields["resetTimeSeconds"]:
        return (
            f"Keycloak would end a lockout when it forgets the failed logins, so they are kept for {wait} s: "
            "make resetTimeSeconds at least maxFailureWaitSeconds"
        )
    return None


def realm_changes(current: Json, fields: Json) -> Json:
    """The settings to write so that `fields` hold. All else stays, other terms of the policy too."""
    changes = {key: value for key, value in _lockout(current, fields).items() if current.get(key) != value}
    before = {
        term.partition("(")[0].strip(): term for term in (current.get("passwordPolicy") or "").split(" and ")
    }
    before.pop("", None)
    after = dict(before)
    for name, value in _terms(fields).items():
        if value:
            after[name] = f"{name}({value})"
        else:
            after.pop(name, None)
    if after != before:
        changes["passwordPolicy"] = " and ".join(after.values())
    return changes


def _terms(fields: Json) -> Json:
    terms = {name: fields[name] for name in _COUNTS if name in fields}
    if "allowUserName" in fields:
        terms["notUsername"] = None if fields["allowUserName"] else "undefined"
    if "hashingAlgorithm" in fields:
        terms["hashAlgorithm"] = fields["hashingAlgorithm"].lower()
    return terms


def _lockout(current: Json, fields: Json) -> Json:
    settings = {key: fields[name] for name, keys in LOCKOUT_FIELDS.items() if name in fields for key in keys}
    if not settings:
        return {}
    settings["bruteForceProtected"] = True
    if "maxLoginFailure" in fields:
        settings["quickLoginCheckMilliSeconds"] = 0  # or two quick failures lock, whatever the count
    if fields.get("permanentLockout"):
        settings["maxTemporaryLockouts"] = 0
    for key in LOCKOUT_FIELDS["maxFailureWaitSeconds"]:
        if not current.get(key):  # a wait of zero would turn lockout off
            settings.setdefault(key, DEFAULTS["maxFailureWaitSeconds"])
    after = current | settings
    timed = fields.keys() & {"maxFailureWaitSeconds", "resetTimeSeconds"}
    if timed and after.get("maxDeltaTimeSeconds", 0) < after["maxFailureWaitSeconds"]:
        settings["maxDeltaTimeSeconds"] = after["maxFailureWaitSeconds"]  # or the lockout would end early
    return settings
