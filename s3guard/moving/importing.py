"""Read a store, and write what it holds to the state in one transaction."""

import json
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

from s3guard.auth.sealing import Sealer
from s3guard.backend.backend import Backend
from s3guard.config.schema import Config
from s3guard.identity.entities import Bucket, SealCheck
from s3guard.identity.snapshot import Snapshot
from s3guard.moving.ceph import CephReader
from s3guard.moving.items import CannotImport, Holdings, Progress
from s3guard.moving.merge import Ledger, Merger
from s3guard.moving.minio import MinioReader
from s3guard.moving.minio_export import fetch_export, read_export
from s3guard.state.claims import clearing_claims
from s3guard.state.database import Statement
from s3guard.state.notes import Note, Notes, clearing_notes, removing, replacing, writing
from s3guard.state.snapshots import State

Store = Literal["minio", "ceph"]

ATTEMPTS = 20
_ACCOUNT, _ACL = "into", "acl "  # rows of the ledger that are no items
_HEADERS = "as on AWS, If-Match on a write needs s3:GetObject, and asking to bypass governance always needs that right"
_WITH_HEADERS = "PutObject", "CompleteMultipartUpload", "DeleteObject", "DeleteObjects", "PutObjectRetention"


class Importer:
    def __init__(self, store: Store, config: Config, backend: Backend, state: State | None, declared: Snapshot) -> None:
        """`state` is None for a dry run where there is no state yet."""
        self._store, self._config, self._backend, self._state, self._declared = store, config, backend, state, declared
        self._place = "", f"import {store}"

    async def _now(self) -> tuple[Snapshot, dict[str, Any]]:
        """The ledger changes only with the revision, so it is read second."""
        if self._state is None:
            return self._declared, {}
        return await self._state.refresh(), await Notes(self._state.database).named(*self._place)

    def _account(self, snapshot: Snapshot, asked: str | None, earlier: str | None) -> str | None:
        declared = [account for account in snapshot.accounts if account.declared]
        found = next((account.account for account in declared if asked in (account.name, account.account)), None)
        names = ", ".join(account.name for account in declared)
        if asked is not None and found is None:
            raise CannotImport(f"the file has no account {asked!r}; it has {names}")
        if found and earlier and found != earlier:
            raise CannotImport(f"this store was imported into the account {snapshot.account_name(earlier)} before")
        account = found or earlier or (declared[0].account if len(declared) == 1 else None)
        if self._store == "minio" and account not in [one.account for one in declared]:
            raise CannotImport(f"choose the account with --account: one of {names}")
        return account or snapshot.rules.unowned_buckets

    async def _read(self, snapshot: Snapshot, account: str | None, export: Path | None, progress: Progress) -> Holdings:
        backend, own_key = self._backend, await self._backend.client.access_key()
        found = read_export(export) if export else None
        if not (profile := (await backend.recognize()).name).startswith(self._store):
            raise CannotImport(f"the backend is no {self._store}: it gets the profile {profile}")
        if self._store == "ceph":
            return await CephReader(backend, snapshot, account, progress).read(own_key, self._config.acls)
        found = found or await fetch_export(backend)
        progress(f"read {len(found.users):,} users, {len(found.groups):,} groups and {len(found.policies):,} policies")
        reader = MinioReader(found, account or "", own_key, snapshot)
        reader.identities()
        await reader.buckets(backend, progress)
        return reader.holdings

    async def run(
        self, sealer: Sealer, asked: str | None, export: Path | None, dry_run: bool, progress: Progress
    ) -> dict[str, Any]:
        first, rows = await self._now()
        if (check := first.get(SealCheck, "")) and sealer.open(check.sealed, "check") is None:
            raise CannotImport("state_key is not the key that sealed the secrets in this state")
        account = self._account(first, asked, rows.get(_ACCOUNT))
        holdings = await self._read(first, account, export, progress)
        holdings.findings.add("note", "headers", "everyone", _HEADERS, _WITH_HEADERS)
        for _ in range(ATTEMPTS):
            snapshot, rows = await self._now()
            ledger: Ledger = {name: row for name, row in rows.items() if name != _ACCOUNT and not name.startswith(_ACL)}
            # A bucket that was deleted here while the store was being read must not get a record again.
            ended = {item.id for item in holdings.items if item.kind is Bucket and first.get(Bucket, "", item.id)}
            ended = {name for name in ended if not snapshot.get(Bucket, "", name)}
            items = [item for item in holdings.items if item.kind is not Bucket or item.id not in ended]
            merged = Merger(snapshot, ledger, sealer, time.time()).merge(items)
            acls = [note for note in holdings.object_acls if f"bucket  {note.bucket}" in merged.ledger]
            wanted = merged.ledger | {_ACL + json.dumps(note[:3]): note.value for note in acls}
            statements = list(self._statements(rows, wanted | ({_ACCOUNT: account} if account else {}), merged.counts))
            for kind, _, name in (key for key, entity in merged.changes.items() if entity is None):
                statements += [clearing_notes(name), clearing_claims(name)] if kind == Bucket.kind else []
            changes = [entity or key for key, entity in merged.changes.items()]
            if not dry_run and self._state and (changes or statements):
                progress(f"writing {len(changes):,} records")
                if not await self._state.commit(snapshot, changes, *sorted(statements, key=lambda one: one[0])):
                    continue
            counts: dict[str, dict[str, int]] = {}
            for (kind, what), count in sorted(merged.counts.items()):
                counts.setdefault(kind, dict.fromkeys(("added", "changed", "removed"), 0))[what] = count
            findings = sorted(holdings.findings.all() + merged.findings.all(), key=lambda one: one.level == "note")
            return {"dry_run": dry_run, "changes": counts, "findings": [one._asdict() for one in findings]}
        raise CannotImport("the state kept changing, and nothing was imported; try again")

    def _statements(
        self, old: dict[str, Any], new: dict[str, Any], counts: Counter[tuple[str, str]]
    ) -> Iterator[Statement]:
        for name in old.keys() | new.keys():
            before, after = old.get(name), new.get(name)
            if before == after:
                continue
            row = Note(*self._place, name, after)
            yield removing(row) if after is None else writing(row)
            if name.startswith(_ACL):  # one that has been set here since is left alone
                bucket, key, of = json.loads(name.removeprefix(_ACL))
                counts["object-acl", "added" if before is None else "removed" if after is None else "changed"] += 1
                yield replacing(Note(bucket, key, of, after), before)
