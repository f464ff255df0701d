"""Random policies, of the kinds that operators write."""

from dataclasses import dataclass

REFERERS = ["https://app.example/page", "https://other.example/"]

_READ = "GetObject GetObjectVersion GetObjectTagging GetObjectVersionTagging GetObjectAcl GetObjectRetention"
_WRITE = "PutObject DeleteObject DeleteObjectVersion PutObjectTagging DeleteObjectTagging AbortMultipartUpload"
_RARE = """ListMultipartUploadParts GetObjectLegalHold PutObjectLegalHold PutObjectRetention BypassGovernanceRetention
    PutObjectVersionTagging DeleteObjectVersionTagging GetObjectAttributes RestoreObject"""
_LIST = "ListBucket ListBucketVersions ListBucketMultipartUploads GetBucketLocation"
_SETTINGS = """CreateBucket DeleteBucket ListAllMyBuckets GetBucketPolicy PutBucketPolicy DeleteBucketPolicy
    GetBucketVersioning PutBucketVersioning GetBucketTagging PutBucketTagging GetLifecycleConfiguration
    PutLifecycleConfiguration GetBucketObjectLockConfiguration PutBucketObjectLockConfiguration GetBucketNotification
    PutBucketNotification GetEncryptionConfiguration PutEncryptionConfiguration GetBucketPolicyStatus"""
_WILD = "* * * * Get* Get* List* Put* Delete* *Object GetObject* GetBucket* *Tagging"
_BROAD = ["*", "*", "*", "Get* List*", "ListBucket GetObject PutObject DeleteObject"]
_KINDS = ["wild", "wild", "read", "write", "objects", "list", "settings", "mixed"]
_PATHS = ["*", "*", "*", "*", "pub/*", "private/*", "logs*", "pub*", "*.csv", "logs-?/*"]
_HOMES = ["home/${aws:username}/*", "home/${aws:username}/*", "home/${aws:userid}/*"]


@dataclass
class Writer:
    random: object
    users: list  # names for aws:username
    object_actions: str = ""  # those that only this store knows
    bucket_actions: str = ""
    not_action: float = 0.06  # the share of statements that have it

    def identity(self, buckets):
        patterns = [*buckets, f"{buckets[0]}*", "*", "*"]
        return self._document(lambda *how: self._statement(self.random.choice(patterns), *how))

    def of_bucket(self, bucket, principal):
        return self._document(lambda *how: self._statement(bucket, *how) | {"Principal": principal()})

    def _document(self, statement):
        """Most begin with a broad grant, so that the Denies have something to take away."""
        first = statement("Allow", "broad") if self.random.random() < 0.6 else None
        effects = self.random.choices(["Allow", "Deny"], [3, 2], k=self.random.randint(0 if first else 1, 3))
        statements = [first, *(statement(effect, self.random.choice(_KINDS)) for effect in effects)]
        return {"Version": "2012-10-17", "Statement": list(filter(None, statements))}

    def _some(self, words, most):
        return self.random.sample(words.split(), self.random.randint(1, most))

    def _statement(self, bucket, effect, kind):
        random = self.random
        inside = f"{bucket}/{random.choice(_PATHS + _HOMES)}"
        actions, paths = {
            "broad": (random.choice(_BROAD).split(), random.choice([[bucket, f"{bucket}/*"]] * 3 + [[f"{bucket}/*"]])),
            "wild": (self._some(_WILD, 2), random.choice([[bucket, inside], [bucket, inside], [inside], [bucket]])),
            "read": (["GetObject"], [inside]),
            "write": (["PutObject"], [inside]),
            "objects": (self._some(f"{_READ} {_WRITE} {_READ} {_WRITE} {_RARE} {self.object_actions}", 6), [inside]),
            "list": (["ListBucket"] if random.random() < 0.6 else self._some(_LIST, 3), [bucket]),
            "settings": (self._some(f"{_SETTINGS} {self.bucket_actions}", 6), [bucket]),
            "mixed": (["ListBucket", "GetObject", *self._some(f"{_WRITE} {_LIST}", 4)], [bucket, inside]),
        }[kind]
        if bucket.endswith("*") and random.random() < 0.6:
            paths = [bucket]
        statement = {
            "Effect": effect,
            "NotAction" if random.random() < self.not_action else "Action": [
                f"s3:{name}" for name in dict.fromkeys(actions)
            ],
            "NotResource" if random.random() < 0.06 else "Resource": [f"arn:aws:s3:::{path}" for path in paths],
        }
        if random.random() < (0.5 if kind in ("read", "write", "list") else 0.2):
            statement["Condition"] = self._condition(kind)
        return statement

    def _condition(self, kind):
        choice = self.random.choice
        like, equals = choice(["StringLike", "StringNotLike"]), choice(["StringEquals", "StringNotEquals"])
        general = [
            (choice(["IpAddress", "NotIpAddress"]), "aws:SourceIp", choice(["127.0.0.0/8", "10.0.0.0/8"])),
            ("Bool", "aws:SecureTransport", choice(["true", "false"])),
            (like, "aws:Referer", "https://app.example/*"),
            (equals, "aws:username", choice(self.users)),
        ]
        special = {
            "list": [
                (like, "s3:prefix", choice([["pub/*"], ["home/${aws:username}/*"], ["", "logs*"]])),
                (equals, "s3:prefix", ["", "pub/"]),
                (choice(["NumericLessThanEquals", "NumericGreaterThan"]), "s3:max-keys", "10"),
            ],
            "read": [(equals, "s3:ExistingObjectTag/class", choice(["open", "secret"]))],
            "write": [
                (equals, "s3:RequestObjectTag/class", choice(["open", "secret"])),
                (equals, "s3:x-amz-storage-class", "STANDARD"),
                ("Null", "s3:x-amz-storage-class", choice(["true", "false"])),
            ],
        }
        fitting = special.get(kind) or choice([general, general, general, *special.values()])
        operator, key, value = choice(fitting if self.random.random() < 0.75 else general)
        return {operator: {key: value}}
