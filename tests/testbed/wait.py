"""Waiting for a condition instead of for a time."""

import time


def eventually(check, timeout=30):
    """Poll until `check` returns something true without an AssertionError, and return that."""
    deadline = time.monotonic() + timeout
    pause = 0.01
    while True:
        failure = None
        try:
            if value := check():
                return value
            last = f"it returned {value!r}"
        except AssertionError as error:
            failure, last = error, str(error)
        if time.monotonic() > deadline:
            name = getattr(check, "__name__", check)
            raise AssertionError(f"{name} did not hold within {timeout} s: {last}") from failure
        time.sleep(pause)
        pause = min(pause * 1.5, 0.2)
