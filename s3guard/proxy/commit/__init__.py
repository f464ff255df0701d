"""The commit point, and every effect that a request can have on the backend or the state.

    point           the configuration, snapshot and caller of this moment; changes to the state
    case            one S3 call, decided on that point and on fresh facts about its objects
    effects         which of the next three an operation takes to the backend
    requests        reads, changes and deletes
    write_gate      requests that make an object
    uploads         the beginning and the end of multipart uploads
    pins            what keeps an effect on the very object that was decided on
    hiding          writes that would take other keys out of listings
    acl_keeping     the ACLs of objects that have ended
    administration  IAM and STS calls
    buckets         creating and deleting buckets
    settings        a bucket's tags, lifecycle and sending rules

Nothing outside this package holds the backend or the database while it serves a request. Handlers get a `Job`, whose
methods lead here.
"""
