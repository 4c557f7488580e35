import json

import pytest

from rolekeeper.controllers.identity import ledger
from testbed import STORED


def test_ledger_format_1_as_first_released_still_opens():
    text = (STORED / "ledger-format-1.json").read_text()
    content = ledger.parse(text)
    ann = content.entries["User"]["ann"]
    assert (ann.deletion_policy, ann.password_revision, ann.groups) == ("Delete", 2, ["noc"])
    assert content.model_dump(by_alias=True, exclude_defaults=True) == json.loads(text)
    with pytest.raises(ledger.LedgerError, match="later release"):
        ledger.parse('{"format": 2}')
