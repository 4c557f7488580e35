import asyncio
import json
from functools import partial
from types import SimpleNamespace

import pytest

from rolekeeper.api.errors import RolekeeperError
from rolekeeper.controllers.identity import ledger
from rolekeeper.controllers.identity.request import Request
from rolekeeper.controllers.runtime.workers import Lane, Slot, Workers
from rolekeeper.kube.client import KubeError
from testbed import STORED


def test_ledger_format_1_as_first_released_still_opens():
    text = (STORED / "ledger-format-1.json").read_text()
    content = ledger.parse(text)
    ann = content.entries["User"]["ann"]
    assert (ann.deletion_policy, ann.password_revision, ann.groups) == ("Delete", 2, ["noc"])
    assert content.model_dump(by_alias=True, exclude_defaults=True) == json.loads(text)
    with pytest.raises(ledger.LedgerError, match="later release"):
        ledger.parse('{"format": 2}')


def ledger_on(**kube):
    context = SimpleNamespace(kube=SimpleNamespace(**kube), settings=SimpleNamespace(base_namespace="x"))
    return ledger.Ledger(context, SimpleNamespace(wrote=lambda _: None))


async def create_all(shared, names, make):
    """Starts each as soon as there is room, as a reconciler does."""

    async def create(name, slot):
        request = Request(None, shared, slot, "User", name, "uid", "", name, None, "epoch")
        try:
            await request.create(ledger.Entry(), partial(make, name))
        except RolekeeperError as error:
            errors.append(str(error))
        waiting.remove(name)

    errors, waiting, woken = [], set(names), asyncio.Event()
    workers = Workers(lambda *_: woken.set())
    for name in names:
        while not workers.can_start(name, "lane"):
            woken.clear()
            await woken.wait()
            workers.reap()
        workers.start(name, "lane", partial(create, name))
    while waiting:
        woken.clear()
        await woken.wait()
        workers.reap()
    return errors


@pytest.mark.parametrize("fails", [False, True])
def test_many_share_a_write_or_its_failure_and_only_eight_are_at_work(fails):
    names, writes, at_work, crowds = [f"u{number}" for number in range(30)], [], set(), []

    async def put(_resource, body):
        writes.append(json.loads(body["data"][ledger.KEY])["entries"]["User"])
        while len(writes) == 1 and len(shared.entries("User")) < len(names):  # slow, until all wait
            await asyncio.sleep(0)
        if fails:
            raise KubeError(409, "it has changed")
        return {"metadata": {"resourceVersion": str(len(writes))}}

    async def make(name):
        assert name in writes[-1]
        at_work.add(name)
        for _ in range(len(names)):  # long enough for all the others to join, if they could
            await asyncio.sleep(0)
        crowds.append(len(at_work))
        at_work.remove(name)
        return name

    shared = ledger_on(put=put)
    errors = asyncio.run(asyncio.wait_for(create_all(shared, names, make), 30))
    assert len(writes) == 2
    assert (len(errors), len(crowds), max(crowds, default=0)) == ((30, 0, 0) if fails else (0, 30, 8))


async def restored(*_):
    return {"metadata": {"resourceVersion": "7"}, "data": {ledger.KEY: '{"format": 1}'}}


def test_a_save_fails_if_its_change_was_lost_to_a_restored_ledger():
    async def race():
        shared.entries("User")["ann"] = ledger.Entry()
        await asyncio.gather(shared.save(), shared.refresh())

    shared = ledger_on(get=restored)
    with pytest.raises(KubeError, match="changed meanwhile"):
        asyncio.run(race())


def test_nothing_is_done_on_the_word_of_an_entry_that_was_lost_before_its_save():
    async def race():
        slot = Slot(Lane(), lambda: None)
        request = Request(None, shared, slot, "User", "ann", "uid", "", "ann", None, "epoch")
        entry = request.own(ledger.Entry())
        await shared.refresh()
        await request.save(entry)

    shared = ledger_on(get=restored)
    with pytest.raises(RolekeeperError, match="read anew"):
        asyncio.run(race())
