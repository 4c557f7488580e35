"""From PasswordPolicy's fields to a realm's settings."""

from rolekeeper.api.names import Json
from rolekeeper.api.password_policies import DEFAULTS
from rolekeeper.keycloak.realm import Realm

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
_LOCKOUT = {
    "maxLoginFailure": ["failureFactor"],
    # Keycloak waits one increment, then more, up to a maximum. Making them equal gives one fixed wait.
    "maxFailureWaitSeconds": ["maxFailureWaitSeconds", "waitIncrementSeconds"],
    "permanentLockout": ["permanentLockout"],
    "resetTimeSeconds": ["maxDeltaTimeSeconds"],
}


async def apply_policy(realm: Realm, fields: Json) -> None:
    if changes := realm_changes(await realm.get(), fields):
        await realm.put(body=changes)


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
    settings = {key: fields[name] for name, keys in _LOCKOUT.items() if name in fields for key in keys}
    if not settings:
        return {}
    settings["bruteForceProtected"] = True
    if "maxLoginFailure" in fields:
        settings["quickLoginCheckMilliSeconds"] = 0  # or two quick failures lock, whatever the count
    if fields.get("permanentLockout"):
        settings["maxTemporaryLockouts"] = 0
    for key in _LOCKOUT["maxFailureWaitSeconds"]:
        if not current.get(key):  # a wait of zero would turn lockout off
            settings.setdefault(key, DEFAULTS["maxFailureWaitSeconds"])
    return settings
