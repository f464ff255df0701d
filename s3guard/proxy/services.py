"""What a worker serves with. Only the commit point and the pipeline see it; handlers never do."""

from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from functools import partial
from typing import Any

from s3guard.backend.backend import Backend
from s3guard.backend.client import Client
from s3guard.backend.endpoints import Endpoints
from s3guard.backend.keys import Chain, Key
from s3guard.config.database import sealer_of
from s3guard.config.loader import Settings
from s3guard.directory.passwords import Passwords
from s3guard.identity.snapshot import Snapshot
from s3guard.proxy.issuers import Issuer
from s3guard.proxy.rates import Rates
from s3guard.proxy.readiness import Readiness
from s3guard.records.audit import AuditLog
from s3guard.records.metrics import Row
from s3guard.records.recent import RecentRefusals
from s3guard.s3.errors import S3Error
from s3guard.state.claims import Claims
from s3guard.state.database import Database
from s3guard.state.key_uses import KeyUses
from s3guard.state.notes import Notes
from s3guard.state.object_acls import ObjectAcls
from s3guard.state.snapshots import Beacon, State
from s3guard.state.uploads import Uploads


def open_backend(settings: Settings, before: "Services | None" = None) -> Backend:
    """A reload keeps the chain's last key, and what is known of addresses that it has not changed."""
    config, old = settings.config.backend, before.backend.client if before else None
    given = Key(config.access_key, config.secret_key) if config.access_key and config.secret_key else None
    key = given or (old and old.chain) or Chain()
    if old and before and _way_there(settings) == _way_there(before.settings):
        endpoints = old.endpoints
    else:
        endpoints = Endpoints(config.endpoint, settings.backend_tls, config.timeout)
    return Backend(Client(endpoints, key, config.region), config.profile)


def _way_there(settings: Settings) -> object:
    config, tls = settings.config.backend, settings.backend_tls
    return config.endpoint, config.timeout, config.ca, tls and tls.get_ca_certs(binary_form=True)


@dataclass(frozen=True, repr=False)
class Lasting:
    """The parts that outlive a reload."""

    database: Database
    beacon: Beacon
    rates: Rates
    refusals: RecentRefusals
    audit: AuditLog
    key_uses: KeyUses
    counters: Row
    spawn: Callable[[Coroutine[Any, Any, None]], None]  # for work that outlives its request


class Services:
    """The parts that come from one configuration."""

    def __init__(self, settings: Settings, lasting: Lasting, before: "Services | None" = None) -> None:
        self.settings, self.lasting = settings, lasting
        self.config = config = settings.config
        self.domains = tuple(sorted((name.lower() for name in config.domains), key=len, reverse=True))
        self.sealer = sealer_of(settings)
        failed = partial(lasting.counters.add, "issuer_failures")
        self.issuers = {i.url: Issuer(i, settings.issuer_tls[i.url], failed) for i in config.oidc_issuers}
        self.passwords = {account: Passwords(directory) for account, directory in settings.directories.items()}
        self.has_rates = bool(settings.rates or config.limits.account_rate or config.limits.user_rate)
        self.backend = open_backend(settings, before)
        self.state = State(lasting.database, settings.snapshot, lasting.beacon, config.max_staleness)
        self.backend.client.tenant_of = lambda name: self.state.snapshot.tenant_of(name)
        self.backend.client.endpoints.on_failure = partial(lasting.counters.add, "endpoint_failures")
        if chain := self.backend.client.chain:
            chain.on_failure = partial(lasting.counters.add, "backend_key_failures")
        self._readiness = Readiness(self.state, self.backend)
        self.claims = Claims(lasting.database, config.backend.settle_time)
        self.notes = Notes(lasting.database)
        self.object_acls = ObjectAcls(self.notes)
        self.uploads = Uploads(self.notes)
        self.needs_audit = bool(config.audit and config.audit.on_failure == "refuse")

    @property
    def audit_obstacle(self) -> str | None:
        """Why requests are being refused for want of an audit log, if they are."""
        return self.lasting.audit.trouble if self.needs_audit else None

    async def health(self) -> dict[str, str]:
        """Each thing that requests depend on, with `ok` or what is wrong with it."""
        return await self._readiness.report() | ({"audit": trouble} if (trouble := self.audit_obstacle) else {})

    async def ready(self) -> Snapshot:
        """The snapshot to decide a request on. Raises if no request may be served now."""
        if self.audit_obstacle:
            raise S3Error(
                "ServiceUnavailable", "s3guard cannot write its audit log, and is set to refuse requests then."
            )
        return await self.state.current()


@dataclass(slots=True, repr=False)
class InForce:
    """A reload puts new services here. Requests in flight move to them at their commit point."""

    services: Services
