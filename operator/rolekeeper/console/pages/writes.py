"""A page's write, under the same checks and on the same record as the REST API's."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, replace

from rolekeeper.admin.errors import ManagedElsewhere
from rolekeeper.admin.guard import Guard
from rolekeeper.admin.plans import Plan
from rolekeeper.api.names import Json
from rolekeeper.console.audit import Record, address_of
from rolekeeper.console.errors import described
from rolekeeper.console.pages.visit import Route, Visit
from rolekeeper.console.turns import guarded_turn
from rolekeeper.rules.subject import Subject


@dataclass(frozen=True)
class Write:
    target: str  # the uuid or name, by which writes take turns
    routes: Sequence[Route]
    planning: Callable[[Guard], Awaitable[Plan]]

    def check_rules(self, subject: Subject) -> None:
        for route in self.routes:
            route.check(subject)


@dataclass(frozen=True)
class Attempt:
    plan: Plan
    done: bool = False
    result: Json | None = None
    only_by_git: str = ""  # why it can only be proposed


async def attempt(
    visit: Visit, write: Write, agreed: Callable[[Plan], bool], *, or_propose: bool = False
) -> Attempt:
    """Carries it out if the plan is `agreed`. Otherwise it is a dry run."""
    request = ", ".join(" ".join(route) for route in write.routes)
    record = Record(request, address_of(visit.request), visit.me.caller)
    try:
        write.check_rules(visit.subject)
        async with guarded_turn(visit.backends, visit.me.caller, write.target, write.check_rules) as guard:
            outcome = await _attempt(guard, write, agreed, record, or_propose=or_propose)
        record.status, record.dry_run = 200, not outcome.done
    except asyncio.CancelledError:
        record.reason = "cut off as the console stopped, so it may be partly done"
        raise
    except Exception as error:
        record.status, _, record.reason = described(error)
        raise
    finally:
        record.write(visit.audit)
    return outcome


async def _attempt(
    guard: Guard, write: Write, agreed: Callable[[Plan], bool], record: Record, *, or_propose: bool
) -> Attempt:
    try:
        plan = record.plan = await write.planning(guard)
    except ManagedElsewhere as error:
        if not or_propose:
            raise
        record.plan = await write.planning(replace(guard, proposing=True))
        return Attempt(record.plan, only_by_git=described(error)[2])
    return Attempt(plan, True, await plan.carry_out()) if agreed(plan) else Attempt(plan)
