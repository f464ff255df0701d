"""The elements that each request document may hold. Nothing else is read, so nothing else is forwarded.

Others are dropped only where their loss cannot widen the effect. A filter, a rule, a grant and an object to delete are
closed, since a stranger there may be a condition.
"""

from s3guard.s3.xml import schema

_TAG = "{Key Value}"
_TAGS = "Tag*{Key Value}"
_SIZES = "ObjectSizeGreaterThan ObjectSizeLessThan"
_FILTER = f"Filter{{Prefix Tag{_TAG} {_SIZES} And{{Prefix Tag*{_TAG} {_SIZES}}}}}"
_PLAIN_FILTER = _FILTER.replace(_SIZES, "")
_CHECKSUMS = """ChecksumCRC32 ChecksumCRC32C ChecksumCRC64NVME ChecksumSHA1 ChecksumSHA256 ChecksumSHA512 ChecksumMD5
    ChecksumXXHASH64 ChecksumXXHASH3 ChecksumXXHASH128"""

ACCELERATE = schema("AccelerateConfiguration{Status}")
ACL = schema("""AccessControlPolicy{Owner{ID DisplayName ...}
    AccessControlList{Grant*{Grantee{ID DisplayName EmailAddress URI Type ...} Permission}}}""")
COMPLETE = schema(f"CompleteMultipartUpload{{Part*{{PartNumber ETag {_CHECKSUMS} ...}} ...}}")
COMPLIANCE = schema("SGCompliance{RetentionPeriodMinutes LegalHold AutoDelete}")
CORS = schema("""CORSConfiguration{
    CORSRule*{ID AllowedHeader* AllowedMethod* AllowedOrigin* ExposeHeader* MaxAgeSeconds}}""")
CREATE_BUCKET = schema(f"CreateBucketConfiguration{{LocationConstraint Tags{{{_TAGS}}} ...}}")
DELETE = schema("Delete{Object*{Key VersionId ETag LastModifiedTime Size -StorageClass -Owner} Quiet}")
ENCRYPTION = schema("""ServerSideEncryptionConfiguration{Rule*{BucketKeyEnabled
    ApplyServerSideEncryptionByDefault{SSEAlgorithm KMSMasterKeyID} BlockedEncryptionTypes{EncryptionType*}}}""")
LEGAL_HOLD = schema("LegalHold{Status}")
LIFECYCLE = schema(f"""LifecycleConfiguration{{Rule*{{ID Status Prefix {_FILTER}
    Expiration{{Date Days ExpiredObjectDeleteMarker -ExpiredObjectAllVersions=false}}
    Transition*{{Date Days StorageClass}}
    NoncurrentVersionTransition*{{NoncurrentDays StorageClass NewerNoncurrentVersions}}
    NoncurrentVersionExpiration{{NoncurrentDays NewerNoncurrentVersions}}
    AbortIncompleteMultipartUpload{{DaysAfterInitiation}}}} -ExpiryUpdatedAt}}""")
METRICS = schema(f"MetricsConfiguration{{Id {_PLAIN_FILTER}}}")
OBJECT_LOCK = schema("ObjectLockConfiguration{ObjectLockEnabled Rule{DefaultRetention{Mode Days Years}}}")
OWNERSHIP = schema("OwnershipControls{Rule{ObjectOwnership}}")
PUBLIC_ACCESS = schema("""PublicAccessBlockConfiguration{
    BlockPublicAcls IgnorePublicAcls BlockPublicPolicy RestrictPublicBuckets}""")
REQUEST_PAYMENT = schema("RequestPaymentConfiguration{Payer}")
RETENTION = schema("Retention{Mode RetainUntilDate}")
SELECT = schema("""SelectObjectContentRequest{Expression ExpressionType RequestProgress{Enabled} ScanRange{Start End}
    InputSerialization{CompressionType JSON{Type} Parquet CSV{FileHeaderInfo Comments QuoteEscapeCharacter
        RecordDelimiter FieldDelimiter QuoteCharacter AllowQuotedRecordDelimiter}}
    OutputSerialization{JSON{RecordDelimiter}
        CSV{QuoteFields QuoteEscapeCharacter RecordDelimiter FieldDelimiter QuoteCharacter}}}""")
TAG_RESOURCE = schema(f"TagResourceRequest{{Tags{{{_TAGS}}} ...}}")
TAGGING = schema(f"Tagging{{TagSet{{{_TAGS}}}}}")
TIERING = schema(f"IntelligentTieringConfiguration{{Id Status {_PLAIN_FILTER} Tiering*{{Days AccessTier}}}}")
VERSIONING = schema("VersioningConfiguration{Status MfaDelete -MFADelete=Disabled -ExcludeFolders=false ...}")
WEBSITE = schema("""WebsiteConfiguration{ErrorDocument{Key} IndexDocument{Suffix}
    RedirectAllRequestsTo{HostName Protocol} RoutingRules{RoutingRule*{
        Condition{HttpErrorCodeReturnedEquals KeyPrefixEquals}
        Redirect{HostName HttpRedirectCode Protocol ReplaceKeyPrefixWith ReplaceKeyWith}}}}""")

# These documents name another bucket or an address, which the backend then writes to with its own rights. Whatever
# names one is either judged in `sending`, or among the elements that are refused.
_EVENTS = "Id Event* Filter{S3Key{FilterRule*{Name Value}}}"
LOGGING = schema("""BucketLoggingStatus{LoggingEnabled{TargetBucket TargetPrefix
    TargetObjectKeyFormat{SimplePrefix PartitionedPrefix{PartitionDateSource}}}}""")
METADATA_NOTIFICATION = schema("MetadataNotificationConfiguration{Rule*{ID Status Prefix Destination{Urn}}}")
NOTIFICATION = schema(f"""NotificationConfiguration{{TopicConfiguration*{{Topic {_EVENTS}}}
    QueueConfiguration*{{Queue {_EVENTS}}} CloudFunctionConfiguration*{{CloudFunction {_EVENTS}}}}}""")
REPLICATION = schema(f"""ReplicationConfiguration{{Role Rule*{{ID Status Priority Prefix {_PLAIN_FILTER}
    DeleteMarkerReplication{{Status}} DeleteReplication{{Status}} ExistingObjectReplication{{Status}}
    SourceSelectionCriteria{{ReplicaModifications{{Status}} SseKmsEncryptedObjects{{Status}}}}
    Destination{{Bucket StorageClass Metrics{{Status EventThreshold{{Minutes}}}}
        ReplicationTime{{Status Time{{Minutes}}}}}}}}}}""")
RESTORE = schema("RestoreRequest{Days Tier Description GlacierJobParameters{Tier}}")
TARGET_ELEMENTS = frozenset(
    {
        *("OutputLocation", "EventBridgeConfiguration", "TargetGrants", "InvocationRole"),
        *("Account", "AccessControlTranslation", "EncryptionConfiguration"),
    }
)
