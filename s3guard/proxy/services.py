"""The parts of a worker that come from the configuration."""

from s3guard.backend.backend import Backend
from s3guard.backend.client import Client
from s3guard.config.loader import Settings
from s3guard.identity.snapshot import Snapshot
from s3guard.proxy.issuers import Issuer
from s3guard.proxy.object_acls import ObjectAcls
from s3guard.proxy.runtime import Runtime
from s3guard.proxy.uploads import Uploads
from s3guard.s3.errors import S3Error
from s3guard.store.claims import Claims
from s3guard.store.notes import Notes
from s3guard.store.state import State


def open_backend(settings: Settings) -> Backend:
    config = settings.config.backend
    keys = config.access_key, config.secret_key
    return Backend(Client(config.endpoint, *keys, config.region, settings.backend_tls, config.timeout), config.profile)


class Services:
    """What one configuration's requests use. A reload makes a new one; requests in flight keep the old."""

    def __init__(self, settings: Settings, runtime: Runtime) -> None:
        database, beacon = runtime.database, runtime.host.beacon
        self.settings = settings
        self.config = settings.config
        self.domains = tuple(sorted((name.lower() for name in self.config.domains), key=len, reverse=True))
        self.sealer = runtime.host.sealer
        self.issuers = {i.url: Issuer(i, settings.issuer_tls[i.url]) for i in self.config.oidc_issuers}
        limits = self.config.limits
        # Each client may need a connection to the backend too.
        self.max_connections = min(limits.connections, max(runtime.host.max_files - 64, 2) // 2)
        self.has_rates = bool(settings.rates or limits.account_rate or limits.user_rate)
        self.runtime = runtime
        self.backend = open_backend(settings)
        self.state = State(database, settings.snapshot, beacon, self.config.max_staleness)
        self.claims = Claims(database, self.config.backend.settle_time)
        self.notes = Notes(database)
        self.object_acls = ObjectAcls(self.backend, self.notes)
        self.uploads = Uploads(self.backend, self.notes)

    @property
    def audit_obstacle(self) -> str | None:
        """Why requests are being refused for want of an audit log, if they are."""
        audit = self.config.audit
        return self.runtime.audit.trouble if audit and audit.on_failure == "refuse" else None

    async def ready(self) -> Snapshot:
        """The snapshot to decide a request on. Raises if no request may be served now."""
        if self.audit_obstacle:
            raise S3Error(
                "ServiceUnavailable", "s3guard cannot write its audit log, and is set to refuse requests then."
            )
        return await self.state.current()
