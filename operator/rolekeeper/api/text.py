"""Keeps users' text as text."""


def printable(text: str) -> str:
    """Spells out what would move a terminal's cursor, or start a new line in a log."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def brief(text: str, most: int = 100) -> str:
    """Printable, and short enough to quote in a message."""
    safe = printable(text[: most + 1])
    return safe if len(safe) <= most else safe[: most - 3] + "..."
