"""A write that does not end well is on record too."""

import asyncio
import io
import json
from unittest.mock import AsyncMock, Mock

import httpx
import pytest

from rolekeeper.authorizer.tokens import Caller
from rolekeeper.console.rest.admission import Admission
from testbed.roles import policy_of


def delete(failure, audit):
    """By an administrator, where the route raises that."""
    gate = Mock(caller=AsyncMock(return_value=Caller("ann", frozenset(), frozenset(), 0)))
    gate.subject.return_value = policy_of().subject(["system-administrator"])
    app = Admission(AsyncMock(side_effect=failure), Mock(gate=gate), Mock(), audit)
    client = httpx.AsyncClient(transport=httpx.ASGITransport(app), headers={"Authorization": "Bearer x"})
    return asyncio.run(client.delete("http://127.0.0.1/core/admin/roles/x"))


def test_a_bug_is_a_500_that_tells_nothing():
    audit = io.StringIO()
    answer = delete(KeyError("private"), audit)
    assert (answer.status_code, answer.json()["type"]) == (500, "InternalError")
    assert "private" not in answer.text + audit.getvalue()
    assert json.loads(audit.getvalue()).items() >= {"user": "ann", "answer": "failed", "status": 500}.items()


def test_a_write_that_a_stop_cuts_off():
    audit = io.StringIO()
    with pytest.raises(asyncio.CancelledError):
        delete(asyncio.CancelledError(), audit)
    line = json.loads(audit.getvalue())
    assert (line["user"], line["answer"], line["status"]) == ("ann", "failed", None)
    assert "may be partly done" in line["reason"]
