"""s3guard serve"""

import logging

import uvloop

from s3guard.cli.common import ConfigOption, fail, load_or_fail
from s3guard.config.schema import Address
from s3guard.store.database import StoreError

log = logging.getLogger("s3guard")


def serve(config: ConfigOption) -> None:
    """Run the proxy."""
    from s3guard.proxy import server  # aiohttp takes a while to import, and the other commands do without it

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    settings = load_or_fail(config)
    for warning in settings.warnings:
        log.warning("%s", warning)
    try:
        listener = server.bind(settings.config.listen)
    except OSError as error:
        fail(f"cannot listen on {settings.config.listen}: {error.strerror}")
    address = Address(*listener.getsockname()[:2])
    try:
        uvloop.run(server.serve(settings, listener, lambda: log.info("listening on http://%s", address)))
    except StoreError as error:
        fail(error)
