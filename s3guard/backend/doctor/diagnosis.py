"""Run the experiments in turn."""

import time
from collections.abc import AsyncIterator

from s3guard.auth.signature import MAX_SKEW
from s3guard.backend.backend import Backend
from s3guard.backend.doctor import aliases, features, safety
from s3guard.backend.doctor.scratch import Finding, Level, Said, Scratch
from s3guard.backend.failures import error_of
from s3guard.backend.upstream import Upstream
from s3guard.s3.errors import S3Error
from s3guard.s3.values import Target, parse_http_date


async def diagnose(backend: Backend, conditional_writes: bool) -> list[Finding]:
    findings = [finding async for finding in _connection(backend)]
    if any(finding.level == "problem" and finding.topic != "clock" for finding in findings):
        return findings
    scratch = Scratch(backend)
    try:
        await scratch.create()
    except S3Error as error:
        return [*findings, _failure("scratch bucket", error)]
    try:
        for topic, experiment in (
            ("conditional writes", features.conditions(scratch, conditional_writes)),
            ("operations", features.operations(scratch)),
            ("checksums", features.checksums(scratch)),
            ("encryption", features.encryption(scratch)),
            ("odd keys", aliases.keys(scratch)),
            ("upload ids", aliases.uploads(scratch)),
            ("hidden keys", safety.hidden_keys(scratch)),
            ("verified uploads", safety.cut_uploads(scratch)),
            ("version ids", aliases.versions(scratch)),
            ("deleted buckets", safety.next_owner(scratch)),
            ("write-once", safety.write_once(scratch)),
        ):
            findings += await _run(topic, experiment)
    finally:
        try:
            await scratch.remove()
        except S3Error as error:
            findings.append(Finding("scratch bucket", "problem", f"Remove {scratch.name} by hand: {error.message}"))
    return findings


def _failure(topic: str, error: S3Error) -> Finding:
    return Finding(topic, "problem", f"{error.message} ({error.code})")


async def _run(topic: str, experiment: AsyncIterator[Said]) -> list[Finding]:
    """One that cannot be carried out shows nothing, and that is a problem."""
    findings = []
    try:
        async for level, text in experiment:
            findings.append(Finding(topic, level, text))
    except S3Error as error:
        findings.append(_failure(topic, error))
    return findings


async def _connection(backend: Backend) -> AsyncIterator[Finding]:
    try:
        response = await backend.client.send(Upstream("GET", Target("")))
        body, profile = await response.read(), await backend.recognize()
    except S3Error as error:
        yield _failure("reachability", error)
        return
    yield Finding("reachability", "ok", f"The backend answers, and gets the profile {profile.name}.")
    if (theirs := parse_http_date(response.headers.get("date", ""))) is None:
        yield Finding("clock", "note", "Its replies carry no time.")
    else:
        skew = abs(time.time() - theirs)
        level: Level = "problem" if skew > MAX_SKEW else "note" if skew > 60 else "ok"
        yield Finding("clock", level, f"Its clock is {skew:.0f} s from this machine's; signatures allow {MAX_SKEW} s.")
    if response.status == 200:
        yield Finding("credentials", "ok", "It accepts s3guard's key.")
    else:
        yield _failure("credentials", error_of(response.status, response.headers, body))
