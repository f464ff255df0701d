"""Access keys. A secret is sealed before it is stored, and shown only when it is made."""

import re
from dataclasses import replace
from typing import Any

from s3guard.admin.call import AdminCall, Handler, Result, check_count, invalid, no_such
from s3guard.admin.users import keys_of, named_or_own
from s3guard.identity.entities import AccessKey, SealCheck, User
from s3guard.identity.naming import new_access_key, new_secret_key
from s3guard.s3.errors import S3Error, access_denied
from s3guard.s3.request import encode_value
from s3guard.s3.values import iso_time, parse_timestamp

MAX_KEYS_OF_A_USER = 100
MAX_KEY_POLICY_BYTES = 10_240
_LIKE_A_LIMIT = re.compile("polic|expir|duration", re.IGNORECASE).search
_KEY_ID = r"[^\x00-\x1f]{1,128}"


def _view(key: AccessKey) -> dict[str, Any]:
    return {
        "UserName": key.user,
        "AccessKeyId": key.name,
        "Status": "Active" if key.enabled else "Inactive",
        "CreateDate": iso_time(key.created),
        "ReadOnly": key.declared,
        "Description": key.description,
        "Expiration": None if key.expires is None else iso_time(key.expires),
        "PolicyDocument": key.policy and encode_value(key.policy),
    }


def _expiry(call: AdminCall) -> float | None:
    if (text := call.optional("Expiration")) is None:
        return None
    if (expires := parse_timestamp("Expiration", text)) <= call.circumstances.now:
        raise invalid("Expiration has passed.")
    return expires


def _no_stronger(call: AdminCall, new: AccessKey) -> AccessKey:
    """The limits of the caller's own key pass to the new one. Whether one policy lies within another is not judged."""
    own = call.own_key
    if own and own.policy is not None:
        if (new.account, new.user_uuid) != (own.account, own.user_uuid) or new.policy not in (None, own.policy):
            raise access_denied("A key that has a policy makes only keys of its own user, which get that same policy.")
        new = replace(new, policy=str(own.policy))
    if (ends := call.caller_ends) is not None:
        if new.expires is not None and new.expires > ends:
            raise access_denied(f"Your key expires at {iso_time(ends)}, and cannot make one that lasts longer.")
        new = replace(new, expires=new.expires or ends)
    return new


def create_key(call: AdminCall) -> Result:
    """PolicyDocument, Expiration and Description are s3guard's own."""
    if any(map(_LIKE_A_LIMIT, call.parameters.keys() - {"PolicyDocument", "Expiration", "X-Amz-Expires"})):
        raise invalid("A key is limited with PolicyDocument and Expiration, spelt just so.")
    scoped = "PolicyDocument" in call.parameters
    user = named_or_own(call, "AddAccessKey")
    if user and not user.dn:  # the file may say more about a directory's person, whose keys are still stored
        call.check_writable(user)
    if user and user.active is False:
        raise access_denied("This user is disabled in the directory.")
    name, secret = new_access_key(), new_secret_key()
    key = AccessKey(
        account=call.account,
        name=name,
        created=call.circumstances.now,
        user=user.name if user else None,
        user_uuid=user.uuid if user else None,
        secret=call.sealer.seal(secret, AccessKey.seal_purpose(name)),
        policy=call.policy("PolicyDocument", "key", MAX_KEY_POLICY_BYTES) if scoped else None,
        expires=_expiry(call),
        description=call.optional("Description", r"[^\x00-\x1f]{0,1000}") or None,
    )
    key = _no_stronger(call, key)
    check_count([*keys_of(call, user), key], MAX_KEYS_OF_A_USER, "access keys for a user")
    if call.snapshot.get(SealCheck, "") is None:
        call.save(SealCheck(account="", name="", sealed=call.sealer.seal("", "check")))
    return {"AccessKey": _view(call.save(key)) | {"SecretAccessKey": secret}}


def list_keys(call: AdminCall) -> Result:
    keys = keys_of(call, named_or_own(call, "ListAccessKeys"))
    return call.page("AccessKeyMetadata", keys, _view, lambda key: key.name)


def own_keys(call: AdminCall) -> list[dict[str, Any]] | None:
    """For the caller's own page, which needs no Allow unless the caller is narrowed. None if they are hidden."""
    caller, earlier = call.caller, len(call.decided)
    if not (caller.root or caller.user):
        return None
    if not _would_be_allowed(call, "ListAccessKeys") and (
        caller.is_narrowed or any(one.decision and one.decision.statements for one in call.decided[earlier:])
    ):
        return None
    return [_view(key) for key in keys_of(call, None if caller.root else call.existing(User, caller.user or ""))]


def may_make_own_key(call: AdminCall) -> bool:
    """`call` is a CreateAccessKey."""
    return _would_be_allowed(call, "AddAccessKey")


def _would_be_allowed(call: AdminCall, admin: str) -> bool:
    """It only shapes a page, so the audit log has it as not required."""
    earlier = len(call.decided)
    try:
        named_or_own(call, admin)
    except S3Error:
        return False
    finally:
        for decided in call.decided[earlier:]:
            decided.required = False
    return True


def _key(call: AdminCall, admin: str) -> AccessKey:
    """Only among the keys of the user that the permission was checked on."""
    name = call.text("AccessKeyId", _KEY_ID)
    for key in keys_of(call, named_or_own(call, admin)):
        if key.name == name:
            return key
    raise no_such(f"The access key {name} of this user")


def key_in_use(call: AdminCall) -> AccessKey:
    """For GetAccessKeyLastUsed, which names no user. Whoever may not list all keys cannot tell which ones exist."""
    key = call.snapshot.get(AccessKey, "", call.text("AccessKeyId", _KEY_ID))
    if key and (key.account != call.account or not (key.user or call.caller.root)):
        key = None
    try:
        if key is None:
            call.require("ListAccessKeys", "user/", f"arn:aws:iam::{call.account}:user/")
        elif key.user:
            call.permitted(User, "ListAccessKeys", key.user)
        else:
            call.require("ListAccessKeys", "root", call.caller.arn)
    except S3Error as error:  # the usual words would name the key's user
        if error.status != 403:
            raise
        raise access_denied(f"User: {call.caller.arn} is not authorized to perform: iam:{call.action}") from None
    if key is None:
        raise no_such("This access key")
    return key


def update_key(call: AdminCall) -> Result:
    enabled = call.text("Status", "Active|Inactive") == "Active"
    key = _key(call, "EnableAccessKey" if enabled else "DisableAccessKey")
    call.save(key, enabled=enabled, epoch=key.epoch + (not enabled))
    return None


def delete_key(call: AdminCall) -> Result:
    call.delete(_key(call, "RemoveAccessKey"))
    return None


HANDLERS: dict[str, Handler] = {
    "CreateAccessKey": create_key,
    "ListAccessKeys": list_keys,
    "UpdateAccessKey": update_key,
    "DeleteAccessKey": delete_key,
}
