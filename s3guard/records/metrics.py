"""Counters in memory that all workers share. Each worker adds to its own row, and a scrape sums the rows.

Labels come from fixed lists, so no request can add a series.
"""

import bisect
import mmap
from collections.abc import Iterator
from itertools import accumulate
from typing import TYPE_CHECKING

from s3guard.admin import IAM_ACTIONS, STS_ACTIONS
from s3guard.s3.operations import BY_NAME

if TYPE_CHECKING:
    from prometheus_client import Metric

_OPERATIONS = ["unknown", *BY_NAME, *IAM_ACTIONS, *STS_ACTIONS]
_OUTCOMES = ["ok", "denied", "client_error", "server_error"]
_BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, float("inf")]
COUNTERS = {
    "received_bytes": "Body bytes received from clients.",
    "sent_bytes": "Body bytes sent to clients.",
    "audit_lines_lost": "Audit lines that were dropped because the log could not be written.",
    "worker_restarts": "Workers that died and were replaced.",
    "endpoint_failures": "Failed connections and probes to an address of the backend.",
    "backend_key_failures": "Failed attempts to get the backend's key from the credential chain.",
    "issuer_failures": "Failed attempts to fetch an OpenID Connect issuer's keys.",
    "directory_sync_failures": "Syncs of a directory that failed, and changed nothing.",
}
GAUGES = {
    "requests_in_flight": "Requests being served.",
    "audit_failing": "Workers that cannot write the audit log.",
    "database_failing": "Workers that cannot read the state.",
    "endpoints_down": "Addresses of the backend that are out of use, counted in each worker.",
    "directories_failing": "Directories whose last sync on this host failed.",
}
_CELL = {name: index for index, name in enumerate([*COUNTERS, *GAUGES, "seconds"])}
_FIRST_BUCKET = len(_CELL)
_FIRST_OF = {name: _FIRST_BUCKET + len(_BUCKETS) + n * len(_OUTCOMES) for n, name in enumerate(_OPERATIONS)}
_ROW = _FIRST_BUCKET + len(_BUCKETS) + len(_OPERATIONS) * len(_OUTCOMES)
_RECEIVED, _SENT, _SECONDS = _CELL["received_bytes"], _CELL["sent_bytes"], _CELL["seconds"]


class Row:
    def __init__(self, cells: "memoryview[float]") -> None:
        self.cells = cells

    def add(self, name: str) -> None:
        self.cells[_CELL[name]] += 1

    def set(self, name: str, value: float) -> None:
        self.cells[_CELL[name]] = value

    def count_request(self, operation: str | None, status: int, seconds: float, received: int, sent: int) -> None:
        cells = self.cells
        outcome = 0 if status < 400 else 1 if status == 403 else 2 if status < 500 else 3
        cells[_FIRST_OF.get(operation or "unknown", _FIRST_OF["unknown"]) + outcome] += 1
        cells[_FIRST_BUCKET + bisect.bisect_left(_BUCKETS, seconds)] += 1
        cells[_SECONDS] += seconds
        cells[_RECEIVED] += received
        cells[_SENT] += sent


class Metrics:
    """Made before the workers are forked. A new worker takes over its slot's row, so counters never fall."""

    def __init__(self, workers: int) -> None:
        cells = memoryview(mmap.mmap(-1, 8 * _ROW * (workers + 1))).cast("d")
        self.rows = [Row(cells[slot * _ROW : (slot + 1) * _ROW]) for slot in range(workers + 1)]
        self.of_the_host = self.rows[-1]  # for the process that reads directories

    def collect(self) -> Iterator["Metric"]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

        total = [sum(column) for column in zip(*(row.cells for row in self.rows), strict=True)]
        requests = CounterMetricFamily("s3guard_requests", "Requests answered.", labels=["operation", "outcome"])
        for operation, first in _FIRST_OF.items():
            if any(counts := total[first : first + len(_OUTCOMES)]):
                for outcome, count in zip(_OUTCOMES, counts, strict=True):
                    requests.add_metric([operation, outcome], count)
        yield requests
        bounds = [str(bound).replace("inf", "+Inf") for bound in _BUCKETS]
        buckets = list(zip(bounds, accumulate(total[_FIRST_BUCKET : _FIRST_BUCKET + len(_BUCKETS)]), strict=True))
        yield HistogramMetricFamily(
            "s3guard_request_seconds", "Time to the end of the reply.", buckets, total[_SECONDS]
        )
        for family, described in (CounterMetricFamily, COUNTERS), (GaugeMetricFamily, GAUGES):
            yield from (family(f"s3guard_{name}", text, total[_CELL[name]]) for name, text in described.items())
