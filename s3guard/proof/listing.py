"""The whole answer of `who-can`, and the short one of the console."""

from typing import Any

from s3guard.auth.sealing import Sealer
from s3guard.identity.entities import Bucket
from s3guard.identity.snapshot import Snapshot
from s3guard.proof.escalation import Climber
from s3guard.proof.limits import Deadline
from s3guard.proof.requests import BY_OBJECT_ACL
from s3guard.proof.searching import Place, Searcher, places_in
from s3guard.proof.subjects import outsiders
from s3guard.proof.who_can import WORDS, Survey, actions_named, path_named


def _by_acl(bucket: str) -> str:
    return f"{bucket} honours ACLs, so an object's own ACL can let in others too; those are not known here"


def listing(
    snapshot: Snapshot, what: str, where: str, now: float, deadline: Deadline, sealer: Sealer
) -> dict[str, Any]:
    """Raises ValueError."""
    actions, places = actions_named(what, snapshot.rules.dialect), places_in([snapshot], *path_named(where))
    if places[0].bucket and snapshot.bucket(places[0].bucket) is None and actions != ["s3:CreateBucket"]:
        raise ValueError(f"no account owns a bucket {places[0].bucket!r}")
    survey = Survey(searcher := Searcher(snapshot, now, deadline))
    subjects = [*outsiders(), *searcher.subjects(searcher.naming_policies(places))]
    entries, chains, notes = list[dict[str, Any]](), [], dict[str, None]()
    for place in places:
        here = []
        for access in survey.accesses(subjects, actions, [place]):
            if access.solution.get(BY_OBJECT_ACL):
                notes[_by_acl(place.words)] = None
            else:
                here += survey.entries(access)
        if place.bucket and not snapshot.get(Bucket, "", place.bucket):
            notes[f"{place.bucket} has no record, and is taken to have been made directly on the backend"] = None
        climber = Climber(searcher, actions, place, {entry["principal"] for entry in here}, sealer)
        for subject, steps in climber.chains([one for one in subjects[2:] if not one.token]):
            chains.append(
                {"who": subject.label, "principal": subject.caller.arn, "bucket": place.bucket, "steps": steps}
            )
        entries, survey.doubts = entries + here, survey.doubts + climber.doubts
    unknown = list({doubt: doubt._asdict() for doubt in survey.doubts}.values())
    return {"can": entries, "can_get_there": chains, "unknown": unknown, "notes": list(notes)}


def readers_and_writers(snapshot: Snapshot, bucket: Bucket, now: float, deadline: Deadline) -> dict[str, Any]:
    """For its owner. Of other accounts it tells only what the bucket's policy and ACL name, existing or not."""
    survey, place = Survey(searcher := Searcher(snapshot, now, deadline)), Place(bucket.name)
    policies = searcher.naming_policies([place])
    subjects = [*outsiders(), *searcher.subjects(policies, only=bucket.account)]
    found: dict[str, Any] = {"by_acl": False}
    for word in ("read", "write"):
        found[word] = []
        for access in survey.accesses(subjects, WORDS[word][:1], [place]):
            if access.solution.get(BY_OBJECT_ACL):
                found["by_acl"] = True
            elif survey.example(access, access.subjects[0]):
                found[word] += zip((one.label for one in access.subjects), survey.always(access), strict=True)
    return found | {"unknown": bool(survey.doubts), "others": named_outside(bucket)}


def named_outside(bucket: Bucket) -> list[str]:
    statements = bucket.compiled.statements if bucket.compiled else ()
    listed = (one for s in statements if s.principals and s.deny == s.principals.negated for one in s.principals.listed)
    names = [one.name for one in listed if one.form in ("account", "root") or one.name.startswith("arn:")]
    names += [grantee for grantee, _ in bucket.acl or () if grantee.isdigit() and bucket.honours_acls]
    return sorted({name for name in names if bucket.account not in (name, *name.split(":")[4:5])})
