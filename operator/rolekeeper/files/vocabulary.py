"""The words of our files. Messages may quote these; any other text might be a Secret's."""

from collections.abc import Iterable

from rolekeeper.api.names import ROLE_LISTS

ROLE_KINDS = ("Role", "ClusterRole")
IDENTITY_KINDS = ("User", "UserGroup", "Federation", "PasswordPolicy")
CRD = "CustomResourceDefinition"

RULE_FIELDS = ("apiGroups", "resources", "path", "permissions")
# The keys that say what a document is.
STRUCTURE = frozenset({"apiVersion", "kind", "spec", "items", *ROLE_LISTS})
FIELDS = STRUCTURE | {*RULE_FIELDS, "metadata", "name", "namespace", "labels", "description", "roles"}


def resembles(word: object, known: Iterable[str]) -> str | None:
    """The known word that this one is, or is a misspelling of."""
    from difflib import get_close_matches  # Clean files seldom get here.

    if not isinstance(word, str) or len(word) > 100:
        return None
    lowered = {name.lower(): name for name in known}
    matches = get_close_matches(word.strip().lower(), lowered, n=1, cutoff=0.75)
    return lowered[matches[0]] if matches else None
