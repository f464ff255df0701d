"""One set of tests for SQLite and PostgreSQL."""

import asyncio
import functools
from dataclasses import replace

import pytest

from s3guard.identity.entities import Bucket
from s3guard.identity.snapshot import Rules, Snapshot
from s3guard.secret import Secret
from s3guard.state.backup import export_state, import_state
from s3guard.state.claims import Claims
from s3guard.state.database import DatabaseError
from s3guard.state.notes import Note, Notes, clearing_notes
from s3guard.state.postgres import Postgres
from s3guard.state.snapshots import Beacon, State
from s3guard.state.sqlite import Sqlite

ODD = "é'\"; DROP TABLE notes; -- ? {now} %"


@pytest.fixture(params=["sqlite", "postgres"])
def connect(request, tmp_path):
    if request.param == "sqlite":
        return lambda: Sqlite(tmp_path)
    server = request.getfixturevalue("postgres")
    return functools.partial(Postgres, Secret(server.url(server.new_database())), 30)


def on_three_hosts(test):
    """Runs `test` with three connections to one new database, opened at the same moment."""

    def run(connect):
        async def main():
            databases = [connect() for _ in range(3)]
            try:
                await asyncio.gather(*(database.open() for database in databases))
                await test(databases)
            finally:
                await asyncio.gather(*(database.close() for database in databases))

        asyncio.run(main())

    return run


def state_on(database):
    return State(database, Snapshot.of(Rules(), []), Beacon(), 30)


@on_three_hosts
async def test_concurrent_changes_lose_nothing(databases):
    states = [state_on(database) for database in databases]

    def count(snapshot):
        bucket = snapshot.bucket(ODD) or Bucket(account="1", name=ODD)
        return [replace(bucket, created=bucket.created + 1)]

    await asyncio.gather(*(state.change(count) for state in states * 15))
    assert [(await state.refresh()).bucket(ODD).created for state in states] == [45] * 3
    await states[0].change(lambda _: [Bucket.key_of("", ODD)])
    assert (await states[1].refresh()).all(Bucket, "1") == []


@on_three_hosts
async def test_one_holds_a_claim_and_an_abandoned_one_stays_until_it_is_settled(databases):
    hosts = [Claims(database, 900) for database in databases]
    [claim] = filter(None, await asyncio.gather(*(host.take("b", ODD) for host in hosts * 3)))
    await hosts[0].settle("b", ODD, await hosts[0].rival("b", ODD))
    assert not (await hosts[1].rival("b", ODD)).abandoned
    await claim.mark_unknown()
    claim.abandon()
    assert await hosts[2].take("b", ODD) is None
    await hosts[2].settle("b", ODD, await hosts[2].wait_for("b", ODD, 60))
    await (await hosts[2].take("b", ODD)).release()
    assert await hosts[0].rival("b", ODD) is None


@on_three_hosts
async def test_an_import_is_whole_or_not_at_all_and_running_hosts_follow_it(databases):
    first, second, notes = state_on(databases[0]), state_on(databases[1]), Notes(databases[0])
    await first.change(lambda _: [Bucket(account="1", name="kept")])
    assert not await notes.put(Note("kept", ODD, "decided on an earlier state", True), first.snapshot.revision - 1)
    assert await notes.put(Note("kept", ODD, "acl x", [ODD]), first.snapshot.revision)
    exported = (await export_state(databases[0])).decode()
    await second.change(lambda _: [Bucket(account="1", name="later")], clearing_notes("kept"))
    assert not await notes.has_any("kept", ODD, "")
    for text, replacing, cause in (
        (exported, False, "not empty"),
        (exported[:-90], True, "cut short"),
        (exported.replace("kept", "kelp"), True, "changed"),
    ):
        with pytest.raises(DatabaseError, match=cause):
            await import_state(databases[2], text, None, replace=replacing)
    assert len((await second.refresh()).all(Bucket, "1")) == 2
    await import_state(databases[2], exported, None, replace=True)
    assert [bucket.name for bucket in (await second.refresh()).all(Bucket, "1")] == ["kept"]
    assert await notes.get("kept", ODD, "acl x") == [ODD]
    assert (await export_state(databases[1])).decode() == exported


@on_three_hosts
async def test_claims_that_are_committed_together_still_have_one_holder_each(databases):
    hosts, keys = [Claims(database, 900) for database in databases], [f"k{number}" for number in range(40)]
    for _ in range(3):
        asked = [(host, key) for number, host in enumerate(hosts) for key in keys[:: (-1) ** number] * 2]
        claims = await asyncio.gather(*(host.take("b", key) for host, key in asked))
        assert sorted(key for (_, key), claim in zip(asked, claims, strict=True) if claim) == sorted(keys)
        await asyncio.gather(*(claim.release() for claim in claims if claim))
