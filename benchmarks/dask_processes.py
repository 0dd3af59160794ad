"""Dask clusters on loopback for benchmarks and tests, started as their users would."""

import contextlib
import json
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from distributed import Client, LocalCluster

QSTUDY = [sys.executable, "-c", "from pipeline.cli import main; main()"]
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


def wait_until(condition: Callable[[], object], seconds: float = 120, step: float = 0.02) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s in vain")
        time.sleep(step)


@contextlib.contextmanager
def local_client(workers: int) -> Iterator[Client]:
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


class DaskProcesses:
    """A `dask scheduler` and `dask worker`s, each a process of its own."""

    def __init__(self, folder: Path, options: Sequence[str] = ()) -> None:
        self.scheduler_file = folder / "scheduler.json"
        self._log = folder / "dask.log"
        self._options = [*LOOPBACK, "--scheduler-file", str(self.scheduler_file), *options]
        self.workers: list[subprocess.Popen[bytes]] = []
        self.scheduler_file.unlink(missing_ok=True)
        self._log.write_text("")
        self.scheduler = self._start(["scheduler", "--port", "0"], {})

    def _start(
        self, command: list[str], environment: Mapping[str, str], folder: Path | None = None
    ) -> subprocess.Popen[bytes]:
        with self._log.open("a") as log:
            return subprocess.Popen(
                [sys.executable, "-m", "dask", *command, *self._options],
                env={**os.environ, **environment},
                cwd=folder,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def add_workers(
        self, count: int, environment: Mapping[str, str] | None = None, folder: Path | None = None
    ) -> None:
        command = ["worker", "--nthreads", "1", "--no-nanny"]
        self.workers += [self._start(command, environment or {}, folder) for _ in range(count)]
        wait_until(lambda: self._log.read_text().count("Registered to") >= len(self.workers))

    @property
    def address(self) -> str:
        return json.loads(self.scheduler_file.read_text())["address"]

    def close(self) -> None:
        for process in (*self.workers, self.scheduler):
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
