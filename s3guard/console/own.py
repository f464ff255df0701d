"""Everyone's own page: what they can reach, their keys, and lines to set up a client."""

import json
import shlex
from typing import Any

from s3guard.admin.call import AdminCall, Result, invalid
from s3guard.admin.keys import may_make_own_key, own_keys
from s3guard.admin.signing_in import temporary_keys
from s3guard.console.visit import PAGE_SIZE, Visit, redirect
from s3guard.edge.reply import Reply
from s3guard.s3.errors import S3Error, access_denied
from s3guard.s3.values import check_bucket, iso_time

_READING = ["s3:Get*", "s3:List*"]
_DAYS = {"1": "1 day", "7": "7 days", "30": "30 days", "90": "90 days", "365": "1 year", "": "Never"}


async def show(visit: Visit, new_key: dict[str, Any] | None = None, **more: Any) -> Reply:
    keys = await visit.run("ListAccessKeys", {}, own_keys)
    for key in keys or ():
        key["LastUsed"] = await visit.last_use(key["AccessKeyId"])
    reach = await visit.reach(visit.query.get("q", "").lower(), visit.query.get("after", ""), PAGE_SIZE + 1)
    values = {"keys": keys, "reach": reach and reach[:PAGE_SIZE], "new_key": new_key, "days": _DAYS, "form": {}}
    more["may_make"] = keys is not None and await visit.run("CreateAccessKey", {}, may_make_own_key)
    marker = reach[PAGE_SIZE - 1][0] if reach and len(reach) > PAGE_SIZE else None
    return visit.page("own", marker=marker, lines=_set_up(visit, new_key), personal=visit.is_a_person, **values | more)


def _set_up(visit: Visit, key: dict[str, Any] | None) -> dict[str, str]:
    key = key or {"AccessKeyId": "ACCESS_KEY", "SecretAccessKey": "SECRET_KEY"}
    names = {"AccessKeyId": "access_key_id", "SecretAccessKey": "secret_access_key", "SessionToken": "session_token"}
    secrets = {name: key[field] for field, name in names.items() if field in key}
    url, region = visit.s3_url, visit.snapshot.rules.region
    for_aws = {"endpoint_url": url, "region": region} | {f"aws_{name}": value for name, value in secrets.items()}
    for_rclone = {"provider": "Other", "endpoint": url, "region": region} | secrets
    lines = {
        "aws-cli": "\n".join(_configure(name, value) for name, value in for_aws.items()),
        "rclone": shlex.join(["rclone", "config", "create", "s3guard", "s3", *map("=".join, for_rclone.items())]),
    }
    if options := visit.login_options:
        login = shlex.join(["s3guard", "login", "--endpoint-url", url, *options])
        settings = {"endpoint_url": url, "region": region, "credential_process": login}
        lines["aws-cli, with no key to keep"] = "\n".join(
            _configure(*pair, "s3guard-login") for pair in settings.items()
        )
    return lines


def _configure(name: str, value: str, profile: str = "s3guard") -> str:
    return shlex.join(["aws", "configure", "--profile", profile, "set", name, value])


def _limits(visit: Visit) -> dict[str, str]:
    form, limits = visit.form, {"Description": visit.form.get("description", "").strip()}
    if form.get("days", "") not in _DAYS:
        raise invalid("Choose when the key expires.")
    if days := form.get("days"):
        limits["Expiration"] = iso_time(visit.now + int(days) * 86400)
    bucket, _, prefix = form.get("path", "").strip().removeprefix("s3://").partition("/")
    if bucket or prefix or "read_only" in form:
        literal = "".join(f"${{{c}}}" if c in "*?$" else c for c in prefix.removesuffix("*"))
        actions, arn = _READING if "read_only" in form else ["s3:*"], "arn:aws:s3:::"
        arn += check_bucket(bucket) if bucket or prefix else "*"
        statements: list[dict[str, Any]] = [
            {"Action": actions, "Resource": [arn] * (not prefix) + [f"{arn}/{literal}*"]}
        ]
        if prefix:
            under = {"StringLike": {"s3:prefix": f"{literal}*"}}
            statements += [{"Action": ["s3:ListBucket", "s3:ListBucketVersions"], "Resource": arn, "Condition": under}]
            statements += [{"Action": "s3:GetBucketLocation", "Resource": arn}]
        document = {"Version": "2012-10-17", "Statement": [{"Effect": "Allow"} | one for one in statements]}
        limits["PolicyDocument"] = json.dumps(document, indent=2)
    return limits


def _temporary(call: AdminCall) -> Result:
    if not (call.session and call.session.is_a_persons_own):
        raise access_denied("Temporary keys are for those who have signed in with a password or through an issuer.")
    return temporary_keys(call, call.session)


async def act(visit: Visit) -> Reply:
    verb = visit.form.get("do")
    try:
        if verb == "create-key":
            return await show(visit, (await visit.iam("CreateAccessKey", **_limits(visit)))["AccessKey"])
        if verb == "temporary":
            issued = await visit.run("GetSessionToken", {"DurationSeconds": "28800"}, _temporary)
            return await show(visit, (issued or {})["Credentials"])
        if verb != "delete-key":
            raise invalid("The form asks for nothing that this page does.")
        if "confirmed" not in visit.form:
            return visit.page("confirm", what=f"the key {visit.form.get('key')}", fields=visit.form)
        await visit.iam("DeleteAccessKey", AccessKeyId=visit.form.get("key", ""))
    except S3Error as error:
        visit.failed(error)
        return await show(visit, status=error.status, error=error.message, form=visit.form)
    return redirect("me")
