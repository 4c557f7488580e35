"""Lets the browser keep what it must neither read nor forge."""

import hmac
import json
import zlib
from base64 import urlsafe_b64encode
from typing import Any

from cryptography.fernet import Fernet, InvalidToken


class Sealer:
    """What is sealed for one purpose opens for no other."""

    def __init__(self, key: str) -> None:
        self._key = key.encode()

    def seal(self, purpose: str, value: object) -> str:
        return self._fernet(purpose).encrypt(zlib.compress(json.dumps(value).encode())).decode().rstrip("=")

    def open(self, purpose: str, sealed: str | None, seconds: int | None = None) -> Any:
        """None if it is forged, older than `seconds`, or from an earlier key."""
        try:
            token = (sealed or "").encode("ascii") + b"=" * (-len(sealed or "") % 4)
            return json.loads(zlib.decompress(self._fernet(purpose).decrypt(token, seconds)))
        except (InvalidToken, UnicodeError):
            return None

    def _fernet(self, purpose: str) -> Fernet:
        return Fernet(urlsafe_b64encode(hmac.digest(self._key, purpose.encode(), "sha256")))
