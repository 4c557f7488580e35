"""Adds our conditions to someone's LDAP filter, in a way that lets us take them out again. Pure."""

from itertools import accumulate

# Always true. It is in the filter itself, since on an update Keycloak drops a setting that it does not know.
_MARK = "(|(objectClass=*)(cn=rolekeeper))"


def narrowed(own: str, added: str) -> str:
    return f"(&{own}(&{_MARK}{added}))" if added else own


def own_part(whole: str) -> str:
    """All of it, if someone has since wrapped it or added to its end: what they wrote must stay."""
    start = whole.rfind(f"(&{_MARK}")
    is_last = start > 0 and whole.startswith("(&") and _is_one(whole[start:-1])
    is_mistyped = whole.count("(") != whole.count(")")  # Keycloak stores that too, and it must not grow
    return whole[2:start] if is_last and (_is_one(whole) or is_mistyped) else whole


def _is_one(text: str) -> bool:
    """Whether its first bracket closes at its end. Those in a value are escaped."""
    *within, last = accumulate((character == "(") - (character == ")") for character in text)
    return last == 0 and all(within)
