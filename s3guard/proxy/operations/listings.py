"""Listings, with the backend's one user replaced by the bucket's owner."""

import re

from s3guard.edge.reply import Reply, xml_reply
from s3guard.identity.snapshot import Snapshot
from s3guard.proxy.job import Job
from s3guard.s3.errors import invalid_argument
from s3guard.s3.xml import Node, element

# A listing is edited as bytes: keys with control characters make it XML that no parser takes. No key can hold
# these tags, because its `<` is escaped.
_IDENTITY = re.compile(rb"<(Owner|Initiator)(?:/>|>.*?</\1>)", re.DOTALL)


def owner_element(snapshot: Snapshot, account: str, name: str = "Owner") -> Node:
    return element(name, ID=account, DisplayName=snapshot.account_name(account))


async def list_in_bucket(job: Job) -> Reply:
    body = await (await job.send(job.upstream())).read()
    owner = b"".join(node.markup().encode() for node in owner_element(job.snapshot, job.bucket.account).children)
    if b"<Owner" in body or b"<Initiator" in body:
        body = _IDENTITY.sub(lambda match: b"<%b>%b</%b>" % (match[1], owner, match[1]), body)
    return Reply(200, {"content-type": "application/xml"}, body)


async def list_buckets(job: Job) -> Reply:
    parameters, region = job.call.parameters, job.snapshot.rules.region
    most = int(parameters.get("max-buckets", 10_000))
    if not 1 <= most <= 10_000:
        raise invalid_argument("max-buckets", "must be from 1 to 10000.")
    prefix, after = parameters.get("prefix", ""), parameters.get("continuation-token", "")
    found = [
        node
        for node in await job.own_buckets()
        if (name := node.get("Name") or "").startswith(prefix) and name > after
        if parameters.get("bucket-region", region) == region
    ]
    shown = [
        element("Bucket", Name=node.get("Name"), CreationDate=await job.creation_date(node), BucketRegion=region)
        for node in found[:most]
    ]
    result = element(
        "ListAllMyBucketsResult",
        owner_element(job.snapshot, job.caller.account or ""),
        element("Buckets", *shown),
        ContinuationToken=found[most - 1].get("Name") if len(found) > most else None,
        Prefix=parameters.get("prefix"),
    )
    return xml_reply(result)


async def storage_usage(job: Job) -> Reply:
    """StorageGRID reports on all of the backend's buckets. The caller gets its account's, and their totals."""
    usage = await (await job.send(job.upstream())).document()
    own = await job.own(usage.all("Buckets", "Bucket"))
    totals = {name: str(sum(int(node.get(name) or 0) for node in own)) for name in ("ObjectCount", "DataBytes")}
    return xml_reply(
        element("UsageResult", element("Buckets", *own), CalculationTime=usage.get("CalculationTime"), **totals)
    )
