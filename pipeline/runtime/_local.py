"""The default cluster: a scheduler in this process and workers beside it, all on loopback."""

import asyncio
import json
import logging
import subprocess
from typing import Any

from distributed import Scheduler, SpecCluster
from distributed.deploy.spec import ProcessInterface

from pipeline.runtime._connections import Connections
from pipeline.runtime._processes import WITHOUT_CTRL_C, start_module
from pipeline.runtime._settings import LOOPBACK, STAGGER_SHARE, Local

_POLL_SECONDS = 0.2
_FAILED_STARTS = 3


def dashboard_options(address: str | None) -> dict[str, Any]:
    """Dask serves HTTP even without a dashboard, and on every interface unless told otherwise."""
    if address is not None and address.isdecimal():
        address = f"{LOOPBACK}:{address}"
    return {"dashboard": address is not None, "dashboard_address": address or f"{LOOPBACK}:0"}


class WorkerProcess(ProcessInterface):
    """A worker that is started again whenever it ends, unless it keeps failing to connect."""

    def __init__(self, scheduler: str, name: int, connections: Connections, **options: Any) -> None:
        super().__init__()
        self._name, self._connections = str(name), connections
        self._argument = json.dumps({"scheduler_ip": scheduler, "name": name, **options})
        self._process: subprocess.Popen[bytes] | None = None
        self._keeper: asyncio.Task[None] | None = None
        self.given_up = False

    async def start(self) -> None:
        self._launch()
        self._keeper = asyncio.create_task(self._keep_alive())
        await super().start()

    def _launch(self) -> None:
        self._connections.forget(self._name)
        self._process = start_module("pipeline.runtime._worker", self._argument, **WITHOUT_CTRL_C)

    async def _keep_alive(self) -> None:
        failures = 0
        while failures < _FAILED_STARTS:
            await asyncio.sleep(_POLL_SECONDS)
            if self._process is not None and self._process.poll() is not None:
                # Not by its exit status, which on Windows is the same after a kill or an error.
                failures = 0 if self._connections.include(self._name) else failures + 1
                self._end_process()
                self._launch()
        self.given_up = True

    def _end_process(self) -> None:
        if self._process is not None:
            with self._process:
                self._process.kill()
            self._process = None

    async def close(self) -> None:
        if self._keeper is not None:
            self._keeper.cancel()
        self._end_process()
        await super().close()


class OwnCluster(SpecCluster):
    def __init__(self, settings: Local) -> None:
        connections = Connections()
        scheduler = {"host": LOOPBACK, "port": 0, **dashboard_options(settings.dashboard)}
        worker = {
            "connections": connections,
            "host": LOOPBACK,
            "nthreads": settings.threads,
            "memory_limit": settings.memory or 0,
            **dashboard_options(None),
        }
        if settings.lifetime is not None:
            worker["lifetime"] = settings.lifetime
            worker["lifetime_stagger"] = STAGGER_SHARE * settings.lifetime
        super().__init__(
            scheduler={"cls": Scheduler, "options": scheduler},
            worker={"cls": WorkerProcess, "options": worker},
            silence_logs=logging.CRITICAL,
        )
        self.scheduler.add_plugin(connections)

    @property
    def given_up(self) -> bool:
        workers = list(self.workers.values())
        return bool(workers) and all(worker.given_up for worker in workers)

    def _update_worker_status(self, op: str, msg: Any) -> None:
        # SpecCluster gives up a worker that is not back in 15 s, but ours start themselves again.
        super(SpecCluster, self)._update_worker_status(op, msg)

    async def _close(self) -> None:
        # Workers hold nothing worth the time that Dask takes to retire them.
        workers, self.workers, self.worker_spec = self.workers, {}, {}
        for worker in workers.values():
            await worker.close()
        await super()._close()
