"""The other settings of a bucket, on which nothing in the model depends. A stored one is known by a word in it."""

import re
from typing import NamedTuple

from tests.model.extras import tagging
from tests.model.request import OPERATIONS, Request, operation
from tests.model.wire import xml
from tests.model.world import expect

WORD = "word-{}"


class Family(NamedTuple):
    marker: str
    action: str  # after s3:Get and s3:Put
    document: str | None = None  # None: a Put gets 501
    delete: str | None = "Put"  # how the action of its Delete starts
    everywhere: bool = False  # if not, the backend may lack it or refuse the document
    numbered: bool = False


_EXPIRY = xml("Rule", xml("Filter", Prefix="never/"), xml("Expiration", Days=9), ID=WORD, Status="Enabled")
_CIPHER = xml("Rule", xml("ApplyServerSideEncryptionByDefault", SSEAlgorithm="AES256"))
_TIERING = xml("Tiering", Days=90, AccessTier="ARCHIVE_ACCESS")
_CORS = xml("CORSRule", AllowedMethod="GET", AllowedOrigin=f"https://{WORD}.example")
_ELSEWHERE = xml("Rule", xml("Destination", Bucket="urn:unlisted"), Status="Enabled")
_UNLISTED = xml("Rule", xml("Destination", Urn="urn:unlisted"), Status="Enabled")
FAMILIES = {
    "Cors": Family("cors", "BucketCORS", xml("CORSConfiguration", _CORS), everywhere=True),
    "Tagging": Family("tagging", "BucketTagging", tagging(WORD), everywhere=True),
    "Lifecycle": Family("lifecycle", "LifecycleConfiguration", xml("LifecycleConfiguration", _EXPIRY), everywhere=True),
    "Encryption": Family("encryption", "EncryptionConfiguration", xml("ServerSideEncryptionConfiguration", _CIPHER)),
    "Website": Family(
        "website", "BucketWebsite", xml("WebsiteConfiguration", xml("IndexDocument", Suffix=WORD)), "Delete"
    ),
    "RequestPayment": Family(
        "requestPayment", "BucketRequestPayment", xml("RequestPaymentConfiguration", Payer="BucketOwner"), None
    ),
    "AccelerateConfiguration": Family(
        "accelerate", "AccelerateConfiguration", xml("AccelerateConfiguration", Status="Suspended"), None
    ),
    "Logging": Family("logging", "BucketLogging", xml("BucketLoggingStatus"), None),
    "Notification": Family("notification", "BucketNotification", xml("NotificationConfiguration"), None),
    "Replication": Family(
        "replication", "ReplicationConfiguration", xml("ReplicationConfiguration", _ELSEWHERE), "Delete"
    ),
    "AnalyticsConfiguration": Family("analytics", "AnalyticsConfiguration", numbered=True),
    "InventoryConfiguration": Family("inventory", "InventoryConfiguration", numbered=True),
    "MetricsConfiguration": Family(
        "metrics", "MetricsConfiguration", xml("MetricsConfiguration", Id="one"), numbered=True
    ),
    "IntelligentTieringConfiguration": Family(
        "intelligent-tiering",
        "IntelligentTieringConfiguration",
        xml("IntelligentTieringConfiguration", _TIERING, Id="one", Status="Disabled"),
        numbered=True,
    ),
    "Consistency": Family("x-ntap-sg-consistency", "BucketConsistency", "", None, everywhere=True),
    "LastAccessTime": Family("x-ntap-sg-lastaccesstime", "BucketLastAccessTime", "", None),
    "Compliance": Family("x-ntap-sg-compliance", "BucketCompliance", xml("SGCompliance", LegalHold="false"), None),
    "MetadataNotification": Family(
        "x-ntap-sg-metadata-notification",
        "BucketMetadataNotification",
        xml("MetadataNotificationConfiguration", _UNLISTED),
        "Delete",
    ),
}
_VALUES = {"x-ntap-sg-consistency": "all", "x-ntap-sg-lastaccesstime": "enabled"}  # these are Put in the query
_NAMED = {"GetBucketLocation": ("Get", Family("location", "BucketLocation", everywhere=True))}
for _name, _family in FAMILIES.items():
    for _verb in ("Get", "Put", *(["Delete"] if _family.delete else [])):
        _NAMED[f"{_verb}Bucket{_name}"] = _verb, _family
    if _family.numbered:
        _NAMED[f"ListBucket{_name}s"] = "List", _family


def word_in(answer):
    return "".join(re.findall(WORD.format(r"\d+"), answer.body.decode())) or None


class OtherSetting(Request):
    def prepare(self, rng):
        self.verb, self.family = verb, family = _NAMED[self.name]
        self.method, self.setting, self.word = "GET" if verb == "List" else verb.upper(), family.marker, None
        self.query = {family.marker: _VALUES.get(family.marker, "") if verb == "Put" else ""}
        self.query |= {"id": "one"} if family.numbered and verb != "List" else {}
        if verb == "Put" and family.document:
            number = next(self.world.serial)
            self.has_body, self.body = True, family.document.format(number).encode()
            self.word = self.note = WORD.format(number) if WORD in family.document else None

    def check(self):
        family = self.family
        self.need(f"s3:{ {'List': 'Get', 'Delete': family.delete}.get(self.verb, self.verb) }{family.action}")
        if self.verb == "Put" and family.document is None:
            self.refuse("its document names a target", "501")
        elif self.verb == "Put" and "urn:unlisted" in family.document:
            self.refuse("its target is not the account's", "403")
        if not family.everywhere or (self.setting == "lifecycle" and not self.world.has_locks):  # versitygw has neither
            self.tolerate("the backend may lack it", "501")
        may_miss = self.method == "GET" or (self.method == "DELETE" and not family.everywhere)
        if may_miss and not self.bucket.settings.get(self.setting) and self.setting != "location":
            self.tolerate("it is not set", "404")

    def apply(self, answer):
        if self.method == "GET":
            expect(self.setting, word_in(answer), self.bucket.settings.get(self.setting))
        else:
            self.bucket.settings[self.setting] = self.word


OPERATIONS.update(dict.fromkeys(_NAMED, OtherSetting))


@operation("ListTagsForResource", "TagResource", "UntagResource")
class ControlTags(Request):
    """S3 Control's view of the same tags. A bucket has only the tag `class`, so removing another changes nothing."""

    setting = "tagging"

    def prepare(self, rng):
        self.method = {"L": "GET", "T": "POST", "U": "DELETE"}[self.name[0]]
        self.headers, self.word = {"x-amz-account-id": "111111111111"}, None
        if self.method == "POST":
            self.has_body, self.word = True, WORD.format(next(self.world.serial))
            self.body = xml("TagResourceRequest", xml("Tags", xml("Tag", Key="class", Value=self.word))).encode()
        elif self.method == "DELETE":
            self.query = {"tagKeys": rng.choice(["class", "other"])}
        self.note = self.word or self.query.get("tagKeys", "")

    @property
    def path(self):
        return f"/v20180820/tags/arn%3Aaws%3As3%3A%3A%3A{self.bucket_name}"

    def check(self):
        self.need(f"s3:{self.name}")
        self.need("s3:GetBucketTagging" if self.method == "GET" else "s3:PutBucketTagging")

    def apply(self, answer):
        if self.method == "GET":
            expect("tags", word_in(answer), self.bucket.settings.get("tagging"))
        elif self.query.get("tagKeys") != "other":
            self.bucket.settings["tagging"] = self.word
