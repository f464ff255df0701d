"""Statements to begin a bucket's policy with. They are added to the editor, and nothing is saved."""

import json
from typing import Any

from s3guard.admin.call import invalid
from s3guard.console.visit import Visit
from s3guard.documents.document import Invalid
from s3guard.documents.json_reader import read_json

_NO_CHANGES = ["s3:PutOverwriteObject", "s3:DeleteObject", "s3:DeleteObjectVersion", "s3:PutLifecycleConfiguration"]
_NO_CHANGES += ["s3:PutBucketPolicy", "s3:DeleteBucketPolicy"]  # which the root keeps


async def _statement(visit: Visit, bucket: str) -> dict[str, Any]:
    which, arn = visit.form["start"], f"arn:aws:s3:::{bucket}"
    if which == "public-read":
        return {
            "Sid": "PublicRead",
            "Effect": "Allow",
            "Principal": "*",
            "Action": "s3:GetObject",
            "Resource": f"{arn}/*",
        }
    if which == "write-once":
        return {
            "Sid": "WriteOnce",
            "Effect": "Deny",
            "Principal": "*",
            "Action": _NO_CHANGES,
            "Resource": [arn, f"{arn}/*"],
        }
    if not (name := visit.form.get("group", "").strip()):
        raise invalid("Name the group that is to read.")
    group = (await visit.iam("GetGroup", GroupName=name, MaxItems="1"))["Group"]
    reading = {"Action": ["s3:ListBucket", "s3:GetObject"], "Resource": [arn, f"{arn}/*"]}
    return {"Effect": "Allow", "Principal": {"AWS": group["Arn"]}} | reading


async def with_starting_point(visit: Visit, bucket: str, text: str) -> str:
    try:
        document = read_json(text).value if text.strip() else {"Version": "2012-10-17"}
        listed = document.get("Statement", [])
    except (Invalid, AttributeError):
        raise invalid(
            "A statement can be added only to a policy that is valid JSON. Check says what is wrong."
        ) from None
    statements, new = listed if isinstance(listed, list) else [listed], await _statement(visit, bucket)
    return json.dumps(
        document | {"Statement": statements + [new] * (new not in statements)}, indent=2, ensure_ascii=False
    )
