"""The `ops` listener: health, readiness and metrics."""

from aiohttp import web

from s3guard.edge.gateway import Gateway
from s3guard.proxy.services import InForce
from s3guard.records.metrics import Metrics


def ops_application(gateway: Gateway, in_force: InForce, counters: Metrics) -> web.Application:
    async def healthz(_request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(_request: web.Request) -> web.Response:
        report = await in_force.services.health()
        ready = set(report.values()) == {"ok"} and not gateway.draining
        return web.json_response(report, status=200 if ready else 503)

    async def metrics(_request: web.Request) -> web.Response:
        from prometheus_client import generate_latest

        text = generate_latest(counters)
        return web.Response(body=text, headers={"content-type": "text/plain; version=0.0.4; charset=utf-8"})

    application = web.Application(client_max_size=256 * 1024)
    application.add_routes([web.get("/healthz", healthz), web.get("/readyz", readyz), web.get("/metrics", metrics)])
    return application
