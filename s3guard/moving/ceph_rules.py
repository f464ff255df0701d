"""How Ceph decides. The differential test holds this against a running one."""

import re
from dataclasses import dataclass

from s3guard.moving.conditions import Rewritten, Test, against_the_caller, aligned, constant
from s3guard.moving.translation import Foreign, Need, lists
from s3guard.moving.uses import Use
from s3guard.s3.operations import Level

_DECIDED_BY = {
    "s3:GetEncryptionConfiguration": "s3:GetBucketEncryption",
    "s3:PutEncryptionConfiguration": "s3:PutBucketEncryption",
    "s3:ListTagsForResource": "s3:GetBucketTagging",
    "s3:TagResource": "s3:PutBucketTagging",
    "s3:UntagResource": "s3:PutBucketTagging",
    "s3:PutBucketOwnershipControls": "s3:PutBucketAcl",
    "s3:GetBucketOwnershipControls": "s3:GetBucketAcl",
}
_AS_HERE = ("aws:SourceIp", "aws:Referer", "aws:UserAgent", "aws:CurrentTime")
_OF_A_LISTING = ("s3:prefix", "s3:delimiter", "s3:max-keys")
_LISTINGS = ("ListObjects", "ListObjectsV2", "ListObjectVersions")
_OF_OBJECTS = ("s3:x-amz-", "s3:ExistingObjectTag/", "s3:RequestObjectTag/")
_ARN = re.compile(r"arn:aws:s3:[^:]*:([^:]*):(.*)", re.DOTALL)


@dataclass(frozen=True)
class CephRules:
    name = "Ceph"

    release: int
    tenant: str  # of the policy's holder. A policy reaches no bucket of another.
    bucket: str | None = None  # the one in whose policy the result will stand
    of_a_user: bool = False  # it is an Allow from a user's own policy

    def need(self, use: Use) -> Need:
        operation, action = use.operation, use.action
        if use.role == "source":
            if self.of_a_user and operation.name == "UploadPartCopy" and self.release < 20:
                return Need(())
            return Need((action.removesuffix("Tagging"),))
        if use.role == "added" and not action.startswith(("s3:Get", "s3:Bypass")) and not operation.control:
            return Need(operation.actions)  # tags, an ACL or a lock come with the new thing
        if action.endswith("BucketNotification") and self.release < 18:  # which is for the owner alone
            return Need(())
        if action.endswith("Attributes") and self.release < 20:
            return Need((action.removesuffix("Attributes"),))
        if action == "s3:GetBucketPublicAccessBlock" and self.release < 18:
            return Need(("s3:GetBucketPolicy",))
        return Need((_DECIDED_BY.get(action, action),))

    def covers(self, statement: Foreign, action: str) -> bool:
        def named(patterns: tuple[str, ...]) -> bool:
            return lists([pattern.lower() for pattern in patterns], action.lower())

        return (
            named(statement.actions) and not named(statement.not_actions)
            if statement.actions
            else (bool(statement.not_actions) and not named(statement.not_actions))
        )

    def _is_odd(self, pattern: str) -> bool:
        """Before 18 a star stops at the first fit of the next character. Since then, brackets are wildcards too."""
        return bool(re.search(r"\*." if self.release < 18 else r"[\[\\]", pattern, re.DOTALL))

    def patterns(self, resource: str, level: Level, on_bucket: bool, wider: bool) -> tuple[list[str], str | None]:
        match = _ARN.fullmatch(resource)
        if resource != "*" and (not match or match[1] not in ("", "*", self.tenant)):
            return [], None
        pattern, loss = match[2] if match else "*", None
        if self._is_odd(pattern):
            loss = f"Ceph {self.release} matches {resource} in a way of its own"
            if not wider:
                return [], loss
            pattern = re.sub(r"[\[\\].*", "*", pattern, flags=re.DOTALL)
        pattern = pattern.replace("${", "${$}{")
        if level == "service":
            return ["*"] * (pattern == "*" and not self.bucket), loss
        if level == "bucket":
            if self.bucket:
                return [self.bucket] * lists([pattern], self.bucket), loss
            return [pattern] * ("/" not in pattern), loss
        if not self.bucket:
            return [pattern] * bool(re.search(r"[/*?]", pattern)), loss
        if pattern.endswith("*") and lists([pattern], f"{self.bucket}/"):
            return [f"{self.bucket}/*"], loss
        head = re.split(r"[*?]", pattern)[0]
        reaches = head.startswith(f"{self.bucket}/") or (head != pattern and self.bucket.startswith(head))
        return [pattern] * reaches, loss

    def test(self, test: Test, use: Use, deny: bool) -> Rewritten:
        key, plain = test.key, test.operator.removesuffix("IfExists")
        unlike = against_the_caller(deny, f"Ceph judges {test.operator} on {key} otherwise than s3guard does")
        odd_values = any("${" in value or ("Like" in plain and self._is_odd(value)) for value in test.values)
        if odd_values or ":" in plain or plain.startswith(("Arn", "Binary")):
            return unlike
        if plain == "Null" and test.values != ("true",):  # some releases read every Null as true
            return unlike
        if key == "aws:SecureTransport" and plain == "Bool":  # which it has only when it is true
            if "false" not in map(str.lower, test.values) and not test.if_exists:
                return Rewritten((test,))
            why = "on Ceph aws:SecureTransport is never false; here it is, and the Deny holds"
            return Rewritten((test._replace(operator=plain, values=("false", *test.values)),), why) if deny else unlike
        # Without the key, older releases let even a negated operator fail.
        unsure = test.negated and self.release >= 18 and not test.if_exists
        without = test.if_exists or plain == "Null" or (unsure and deny)
        loss = f"Ceph's releases differ on {test.operator} for a request with no {key}" if unsure else None
        if key.startswith(_OF_OBJECTS) and use.operation.name.startswith("List") and use.level == "bucket":
            return constant(without)._replace(loss=loss)
        if key in _OF_A_LISTING and use.operation.name not in _LISTINGS:
            unsure_here = use.operation.name in ("HeadBucket", "ListMultipartUploads") and self.release >= 18
            return unlike if unsure_here else constant(without)._replace(loss=loss)
        if key not in _AS_HERE + _OF_A_LISTING:
            return unlike
        if test.negated and len(set(test.values)) > 1 and plain != "NotIpAddress":  # one value that differs is enough
            if deny:
                return unlike
            loss = f"with several values, Ceph lets {test.operator} on {key} hold more often"
        found = aligned(test, without, deny, "" if key in ("s3:prefix", "s3:delimiter") else None)
        return found._replace(loss=found.loss or loss)
