"""Solved queues, kept so that lines with the same beginning solve it once.

A key is a digest of all that its entry was computed from, so a hit gives the very same bits.
"""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pipeline.solvers.departure_reduction._queue_statistics import QueueStatistics
from pipeline.solvers.departure_reduction._stream import Stream

_MOST_BYTES = 2**26
_BYTES_AN_ENTRY = 2000


class SolvedQueue(NamedTuple):
    statistics: QueueStatistics
    departures: Stream | None
    seconds: float  # for the statistics
    reduction_seconds: float

    @property
    def bytes(self) -> int:
        stream = 0 if self.departures is None else 2 * self.departures.D0.nbytes
        return _BYTES_AN_ENTRY + stream + self.statistics.pmf.nbytes


def digest(description: object, arrays: Iterable[np.ndarray]) -> bytes:
    state = hashlib.blake2b(repr(description).encode(), digest_size=20)
    for array in arrays:
        state.update(repr(array.shape).encode() + array.tobytes())
    return state.digest()


class _Cache:
    """It drops what was used least recently."""

    def __init__(self) -> None:
        self._entries: OrderedDict[bytes, SolvedQueue] = OrderedDict()
        self._bytes, self._lock = 0, threading.Lock()

    def get(self, key: bytes) -> SolvedQueue | None:
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
            return self._entries.get(key)

    def put(self, key: bytes, solved: SolvedQueue) -> None:
        with self._lock:
            if key in self._entries:
                self._bytes -= self._entries.pop(key).bytes
            self._entries[key] = solved
            self._bytes += solved.bytes
            while self._bytes > _MOST_BYTES:
                self._bytes -= self._entries.popitem(last=False)[1].bytes

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self._bytes = 0


SOLVED_QUEUES = _Cache()
