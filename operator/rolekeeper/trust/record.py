"""What must survive a restart, kept as one annotation on the truststore.

This is a stored format: every release reads format 1. A new field that an older release can
ignore keeps the number, and is carried along by it. Any other change takes a new number.
"""

import json
from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict
from pydantic.alias_generators import to_camel

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.api.names import TRUSTSTORE_SECRET
from rolekeeper.api.text import brief

ANNOTATION = "rolekeeper.io/truststore-state"


class UnknownFormat(RolekeeperError):
    pass


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, extra="allow", alias_generator=to_camel, validate_by_name=True)


class Rollout(_Stored):
    """Recorded before the workload is patched, so that a crash in between cannot lose it."""

    since: AwareDatetime | None = None  # when the workload was first seen patched


class Retiring(_Stored):
    fingerprint: str
    since: AwareDatetime | None = None  # when every Pod was first seen to trust its successor too


class Difference(_Stored):
    """From the set that the workload's digest names to the one in the files."""

    added: tuple[str, ...] = ()  # fingerprints
    removed: str = ""  # DER in base64, since the files no longer have them


class Record(_Stored):
    format: Literal[1] = 1
    digest: str  # of the trusted set: content that does not match was not written by us
    pkcs12_sha256: str | None = None
    missing_since: AwareDatetime | None = None
    rollout: Rollout | None = None
    retiring: tuple[Retiring, ...] | None = None
    unpatched: Difference | None = None
    urgent: bool | None = None  # the patch that is due ignores the window
    drop_used: bool | None = None  # the annotation has overridden the window, and is still there

    def dump(self) -> str:
        return self.model_dump_json(by_alias=True, exclude_none=True)


def load_record(text: str | None) -> Record | None:
    """None if there is none, or it is damaged."""
    try:
        fields = json.loads(text or "")
        if not isinstance(fields, dict) or "format" not in fields:
            return None
        if fields["format"] != 1:
            raise UnknownFormat(
                f"{TRUSTSTORE_SECRET} has state format {brief(repr(fields['format']))}, which this "
                f"release does not know: upgrade rolekeeper, or remove the annotation {ANNOTATION}"
            )
        return Record.model_validate(fields)
    except (ValueError, RecursionError):
        return None
