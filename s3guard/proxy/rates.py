"""Request rates, counted in memory that a host's workers share.

Each name has the time at which its allowance will be whole again. Workers update it without a lock, and a name that
meets another in the table starts afresh. Both can let a few more requests through; neither refuses one wrongly.
"""

import mmap
import time
import zlib

_SLOTS = 65536


class Rates:
    def __init__(self) -> None:
        self._cells = memoryview(mmap.mmap(-1, _SLOTS * 16)).cast("d")

    def wait(self, name: str, interval: float, burst: float, *, take: bool = True) -> float:
        """Seconds until `name` may go, or 0. It may go once each `interval`, and `burst` times at once."""
        mark, now, cells = zlib.crc32(name.encode(errors="replace")), time.monotonic(), self._cells
        slot = mark % _SLOTS * 2
        whole = max(cells[slot + 1], now) if cells[slot] == mark else now
        if (excess := whole - now - (burst - 1) * interval) > 0:
            return excess
        if take:
            cells[slot], cells[slot + 1] = mark, whole + interval
        return 0
