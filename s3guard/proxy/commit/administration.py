"""Calls of the IAM and STS APIs, from the wire or from the console."""

from collections.abc import Callable
from typing import TypeVar

from s3guard.access.questions import Decided
from s3guard.admin.call import AdminCall
from s3guard.identity.entities import Entity, Key
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.principals import ANONYMOUS
from s3guard.proxy.commit.point import CommitPoint

T = TypeVar("T")


async def perform(point: CommitPoint, action: str, parameters: dict[str, str], handler: Callable[[AdminCall], T]) -> T:
    """A handler decides and works out its changes with no I/O. Refusals and reads never touch the database."""
    record, results, decided = point.record, [], list[Decided]()
    record.decisions.append(decided)
    planned_on: Snapshot | None = None
    changes: list[Entity | Key] = []

    def plan(snapshot: Snapshot) -> list[Entity | Key]:
        nonlocal planned_on, changes
        if snapshot is not planned_on:
            decided.clear()
            caller, sealer = record.caller or ANONYMOUS, point.services.sealer
            call = AdminCall(action, parameters, snapshot, caller, record.circumstances, sealer, decided=decided)
            call.session, call.access_key = record.session, record.access_key
            results.append(handler(call))
            planned_on, changes = snapshot, call.changes
        return changes

    await point.catch_up()
    if plan(point.snapshot):
        await point.change_state(plan)
    return results[-1]


async def introduce(
    point: CommitPoint, action: str, parameters: dict[str, str], handler: Callable[[AdminCall], T]
) -> T:
    """For a call that has no key. Its handler says who the caller is, and the audit log has that even for a refusal."""

    def recorded(call: AdminCall) -> T:
        call.session = call.access_key = None
        try:
            return handler(call)
        finally:
            record = point.record
            record.caller, record.session = (call.caller, call.session) if call.session else (None, None)

    return await perform(point, action, parameters, recorded)
