"""The configuration, the snapshot and the caller that a request's decisions rest on, for all APIs.

A client sets the pace of its body, and so could outwait any change. Before each effect the point therefore moves to
the present: to the services of the latest reload, their current snapshot, and whoever the request's credential stands
for there. If none of that has changed, this costs a few comparisons.
"""

import time
from collections.abc import Awaitable, Callable

from s3guard.access.refusals import check_vouched
from s3guard.edge.exchange import Exchange
from s3guard.identity.entities import Entity, Key
from s3guard.identity.snapshot import Snapshot
from s3guard.policy.principals import Caller
from s3guard.proxy.services import InForce, Services
from s3guard.state.database import Statement
from s3guard.state.notes import Note
from s3guard.state.snapshots import Plan

Proof = Callable[[Services, Snapshot], Caller]
"""Who a verified credential stands for. Raises if for nobody any more."""


class _Reloaded(Exception):
    pass


class CommitPoint:
    __slots__ = ("_in_force", "exchange", "proof", "record", "services", "snapshot")

    def __init__(self, in_force: InForce, exchange: Exchange) -> None:
        self._in_force, self.exchange, self.record = in_force, exchange, exchange.record
        self.services = services = in_force.services
        self.snapshot = services.state.snapshot
        self.proof: Proof | None = None

    @property
    def is_current(self) -> bool:
        services = self.services
        unmoved = services is self._in_force.services and services.state.snapshot is self.snapshot
        return unmoved and services.state.is_current and not (services.needs_audit and services.audit_obstacle)

    async def catch_up(self) -> None:
        while True:
            services = self._in_force.services
            snapshot = await services.ready()
            if services is self._in_force.services:
                return self._move(services, snapshot)

    async def arrive(self) -> None:
        """For a request that can be authenticated only after some of its body. Its clock starts here."""
        await self.catch_up()
        self.record.circumstances.now = time.time()

    def _move(self, services: Services, snapshot: Snapshot) -> None:
        """The point stays where it was if the caller is gone, so that every later effect is refused as well."""
        if services is not self.services:
            self.exchange.locate(services.config.trusted_proxies)
        elif snapshot is self.snapshot:
            return
        if self.proof:
            check_vouched(caller := self.proof(services, snapshot), self.record.circumstances.now)
            self.record.caller = caller
        self.services, self.snapshot = services, snapshot

    async def change_state(self, plan: Plan, *also: Statement) -> None:
        """`plan` decides on this point, and gives the changes. They commit only if the state is still the same."""
        while True:
            services = self._in_force.services

            def here(snapshot: Snapshot, services: Services = services) -> list[Entity | Key]:
                if services is not self._in_force.services:
                    raise _Reloaded
                self._move(services, snapshot)
                return list(plan(snapshot))

            try:
                await services.ready()
                await services.state.change(here, *also)
            except _Reloaded:
                continue
            return

    async def keep_note(self, decide: Callable[[], Awaitable[Note | None]]) -> None:
        """`decide` catches up, decides and gives the note. That too commits only if the state is still the same."""
        while (note := await decide()) and not await self.services.notes.put(note, self.snapshot.revision):
            await self.services.state.refresh()
