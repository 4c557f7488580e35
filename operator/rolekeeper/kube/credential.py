"""What proves who we are, for a time."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class Credential:
    token: str = ""
    certificate: bytes = b""
    key: bytes = b""
    expires: float = math.inf  # by `time.time`
