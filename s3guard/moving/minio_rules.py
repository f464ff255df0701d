"""How MinIO decides, from its source. The differential test holds this against a running one."""

import re
from dataclasses import dataclass

from s3guard.access.context import CONTINUES_UPLOAD
from s3guard.moving.conditions import Rewritten, Test, against_the_caller, aligned, compiled_test, constant
from s3guard.moving.translation import S3, Foreign, Need, lists, literal
from s3guard.moving.uses import Use
from s3guard.s3.operations import Level
from s3guard.s3.permissions import REPLACES_OBJECT

_USERNAME = "${aws:username}"
_VARIABLE = re.compile(r"\$\{([^}]*)\}")


def _table(**rows: str) -> dict[str, str]:
    return {f"s3:{ours}": f"s3:{theirs}" for theirs, names in rows.items() for ours in names.split()}


# Where its action has another name. It has none for some settings, and whoever may change those could make data public.
_DECIDED_BY = _table(
    GetObject="GetObjectVersion",
    GetObjectTagging="GetObjectVersionTagging",
    PutObjectTagging="PutObjectVersionTagging",
    DeleteObjectTagging="DeleteObjectVersionTagging",
    GetBucketCors="GetBucketCORS",
    PutBucketCors="PutBucketCORS",
    GetBucketTagging="ListTagsForResource",
    PutBucketTagging="TagResource UntagResource",
    PutReplicationConfiguration="DeleteReplicationConfiguration",
    GetBucketPolicy="""GetBucketAcl GetObjectAcl GetObjectVersionAcl GetAccelerateConfiguration GetBucketLogging
        GetBucketRequestPayment GetBucketWebsite GetBucketOwnershipControls GetBucketPublicAccessBlock""",
    PutBucketPolicy="""PutBucketAcl PutObjectAcl PutObjectVersionAcl PutBucketOwnershipControls
        PutBucketPublicAccessBlock""",
)
_MAKES_OBJECT = REPLACES_OBJECT | {"CreateMultipartUpload"}
_AS_HERE = ("aws:SourceIp", "aws:SecureTransport", "aws:CurrentTime", "aws:EpochTime", "s3:prefix", "s3:delimiter")
_BLANK_IF_ABSENT = ("aws:Referer", "aws:UserAgent", "s3:authType", "s3:signatureversion", "s3:versionid")
_CUSTOMER_KEY = "s3:x-amz-server-side-encryption-customer-algorithm"
_OF_A_NEW_OBJECT = (
    *("s3:x-amz-server-side-encryption", "s3:x-amz-storage-class", "s3:x-amz-metadata-directive"),
    *("s3:object-lock-", "s3:RequestObjectTag"),
)
_SEE_EXISTING_TAGS = ("GetObject", "HeadObject", "GetObjectTagging", "DeleteObjectTagging")


@dataclass(frozen=True)
class MinioRules:
    name = "MinIO"

    username: str | None = None  # of every caller that the policy is for; empty for anonymous ones
    of_a_key: bool = False

    @property
    def _anonymous(self) -> bool:
        return self.username == ""

    def need(self, use: Use) -> Need:
        operation, action = use.operation.name, use.action
        if use.role == "source":
            return Need(("s3:GetObject",))
        if action == "s3:PutObjectTagging" and operation in _MAKES_OBJECT:
            return Need(("s3:PutObject",))
        if operation == "HeadBucket":
            return Need(("s3:ListBucket", "s3:HeadBucket"))
        if operation == "DeleteBucketCors":
            return Need(("s3:DeleteBucketCors",))
        if action == "s3:ListBucketVersions":
            return Need((action, "s3:ListBucket"))
        if action == "s3:DeleteObjectVersion":
            second = () if self._anonymous else (action,)
            return Need(("s3:DeleteObject",), also=second) if self.of_a_key else Need(("s3:DeleteObject",), (), second)
        if action == "s3:GetObjectVersionAttributes":
            return Need((action,), also=("s3:GetObjectVersion",))
        if action == "s3:PutBucketObjectLockConfiguration" and operation == "CreateBucket":
            return Need((action,), also=("s3:PutBucketVersioning",))
        if self._anonymous and operation in ("PutObjectRetention", "PostObject", "CreateBucket", "ListBuckets"):
            return Need(())
        return Need((_DECIDED_BY.get(action, action),), on_bucket=use.level == "object" and action.endswith("Acl"))

    def covers(self, statement: Foreign, action: str) -> bool:
        def named(patterns: tuple[str, ...]) -> bool:
            return lists(patterns, action) or (action == "s3:GetObject" and "s3:GetObjectVersion" in patterns)

        return (not statement.actions or named(statement.actions)) and not named(statement.not_actions)

    def _text(self, text: str) -> str | None:
        """It leaves a variable that has no value as it stands. None if one has a value there and another here."""
        for name in _VARIABLE.findall(text):
            if name.startswith(("aws:", "s3:")) and name not in ("aws:username", "aws:userid"):
                return None
        pieces = [piece.replace("${", "${$}{") for piece in re.split(r"\$\{aws:user(?:name|id)\}", text)]
        return (_USERNAME if self.username is None else literal(self.username or _USERNAME)).join(pieces)

    def patterns(self, resource: str, level: Level, on_bucket: bool, wider: bool) -> tuple[list[str], str | None]:
        if not resource.startswith((S3, "*")):
            return [], None
        written, loss = re.sub(r"\*+", "*", resource.removeprefix(S3)), None
        if (pattern := self._text(written)) is None:
            loss = f"{resource} has a variable whose value differs here"
            if not wider:
                return [], loss
            pattern = written.partition("${")[0] + "*"
        if level == "service":
            return ["*"] * lists([pattern], "/"), loss
        if level == "object" and not on_bucket:
            is_folder_too = "/" in pattern and not re.search(r"[*?]|/$", pattern)  # it cleans the path, and compares
            reaches = "/" in pattern or re.search(r"[*?]", pattern)
            return [pattern, pattern + "/"] if is_folder_too else [pattern] * bool(reaches), loss
        buckets = self._buckets(pattern)
        if level == "bucket":
            return buckets, loss
        plain = [name for name in buckets if wider or not re.search(r"[*?].", name)]
        inexact = any(re.search(r"[*?].", name) for name in buckets)
        objects = [name if name.endswith("*") else f"{name}/*" for name in plain]
        return objects, f"{resource} cannot be applied to objects' ACLs as MinIO does" if inexact else loss

    def _buckets(self, pattern: str) -> list[str]:
        """For a signed request it matches `bucket/`, and compares `bucket`."""
        if self._anonymous:
            return [pattern] * ("/" not in pattern)
        if "/" in pattern:
            name, _, rest = pattern.partition("/")
            return [name] * (rest in ("", "*"))
        found = [pattern] if pattern.endswith("*") or not re.search(r"[*?]", pattern) else []
        return found + [pattern.removesuffix("*")[:-1]] * pattern.removesuffix("*").endswith("?")

    def test(self, test: Test, use: Use, deny: bool) -> Rewritten:
        key, operation = test.key, use.operation
        values = [self._text(value) for value in test.values] if "String" in test.operator else [*test.values]
        unlike = against_the_caller(deny, f"MinIO gives {key} another value than s3guard does")
        if None in values or "Binary" in test.operator:
            return unlike
        without = _without_a_value(test)
        qualifier, _, plain = test.operator.rpartition(":")
        if key == "s3:RequestObjectTagKeys" and qualifier == "ForAllValues":
            plain = f"{'ForAnyValue' if test.negated else qualifier}:{plain}"
        test = Test(plain, key, tuple(value or "" for value in values))
        if key in ("aws:username", "aws:userid"):
            test = test._replace(key="aws:username")
            return aligned(test, without, deny) if self.username is None else _for(test, self.username, deny)
        if key.startswith(("jwt:", "ldap:", "sts:", "svc:")):
            return constant(without)
        if key in _AS_HERE or key == "s3:signatureAge":
            return aligned(test, without, deny)
        if key == "s3:max-keys":
            return aligned(test, without, deny, "1000") if "max-keys" in operation.parameters else constant(without)
        if key in _BLANK_IF_ABSENT and not (key == "s3:versionid" and "x-amz-copy-source" in operation.requires):
            return _for(test, "", deny) if test.operator == "Null" else aligned(test, test.holds_for(""), deny)
        if key.startswith("s3:ExistingObjectTag/"):
            # Where a request has tags of its own, it takes those for the object's.
            if operation.name in _SEE_EXISTING_TAGS:
                return aligned(test, without, deny)
            return (
                unlike
                if "x-amz-tagging" in operation.headers or operation.name == "PutObjectTagging"
                else constant(without)
            )
        if key.startswith(_OF_A_NEW_OBJECT):
            return _of_a_new_object(test, use, without, deny) or unlike
        if key == "s3:x-amz-copy-source" and "x-amz-copy-source" not in operation.requires:
            return constant(without)
        return constant(without) if key == "s3:LocationConstraint" and operation.name != "CreateBucket" else unlike


def _for(test: Test, value: str, deny: bool) -> Rewritten:
    if compiled_test(test) is None:
        return against_the_caller(deny, f"{test.operator} on {test.key} has a value that s3guard cannot read")
    return constant(test.holds_for(value))


def _of_a_new_object(test: Test, use: Use, without: bool, deny: bool) -> Rewritten | None:
    """It reads the headers of the request at hand: for a copy's source too, and not those that began an upload."""
    name, of_tags = use.operation.name, "Tag" in test.key
    if use.role == "source" or name in ("PostObject", "PutObjectRetention", "PutObjectLegalHold"):
        return None
    if of_tags and name in (*_SEE_EXISTING_TAGS, "CopyObject"):
        return None
    if test.key.endswith("-days") or (name in CONTINUES_UPLOAD and test.key != _CUSTOMER_KEY):
        return constant(without)
    carried = name in _MAKES_OBJECT or test.key == _CUSTOMER_KEY or (of_tags and name == "PutObjectTagging")
    return aligned(test, without, deny) if carried else constant(without)


def _without_a_value(test: Test) -> bool:
    if test.operator == "Null":
        return test.values[0].lower() == "true" if test.values else False
    if "String" in test.operator or "IpAddress" in test.operator:
        return test.operator.startswith("ForAllValues:") != test.negated
    return test.if_exists
