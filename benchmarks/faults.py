"""Kill a run at a seeded moment, give the same command again, and compare with an unbroken run.

    python -m benchmarks.faults [--kills 60] [--seed 0]

Between the two commands, whatever the store calls done must already have the right values, and an
archive must show its old version or its new one, whole.
"""

import argparse
import contextlib
import itertools
import json
import random
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import xarray as xr

import pipeline
from benchmarks.dask_processes import DaskProcesses
from benchmarks.tables import markdown_table

_PATIENCE_SECONDS = 300
_POLL_SECONDS = 0.0005
# The command, with chunks made small so that a short run has many writes to be caught in.
_QSTUDY = """
from pipeline.runtime import _plan
from pipeline.cli import main
_plan.LARGEST_CHUNK_BYTES = 70_000
main()
"""


class Fault(NamedTuple):
    """`command` is `run` on a new store, `extend` on a full one, or `regenerate`."""

    victim: str
    phase: str
    command: str


_KILLS = {
    "client": ("start", "compute", "write", "reduce", "publish"),
    "interrupt": ("compute", "publish"),
    "scheduler": ("compute", "write", "reduce"),
    "worker": ("compute", "write", "reduce"),
    "sandbox": ("compute",),
}
FAULTS = [
    Fault(victim, phase, command)
    for command in ("run", "extend", "regenerate")
    for victim, phases in _KILLS.items()
    for phase in phases
    if phase != "publish" or command == "regenerate"
]


def study(variabilities: int) -> dict[str, Any]:
    service = {"kind": "erlang", "stages": 2, "mean": 1}
    return {
        "name": "faults",
        "parameters": {
            "scv": [1 + k / 8 for k in range(variabilities)],
            "order": {"permutations": ["a", "b"]},
            "load": {"from": 0.1, "to": 0.6, "count": 51},
        },
        "model": {
            "kind": "network",
            "load": "$load",
            "arrivals": {"kind": "poisson", "rate": 1},
            "queues": {
                "a": {"service": service},
                "b": {"service": {"kind": "fit", "mean": 2, "scv": "$scv"}},
            },
            "routing": {"kind": "series", "order": "$order"},
        },
        "measures": ["total_mean", "queue_mean", "total_pmf"],
        "at": {"n": list(range(4))},
        "reducers": {"best": {"kind": "optimal_order", "over": "order", "minimize": "total_mean"}},
    }


class Bench:
    """The unbroken runs, and the places and processes of broken ones."""

    def __init__(self, folder: Path, size: int) -> None:
        self.folder = folder
        self.dask: DaskProcesses | None = None
        self.study_file = folder / "faults.yaml"
        self.target = folder / "target"
        cluster = ["--cluster", self.cluster().address]
        for name, count in (("old", size // 3), ("new", size)):
            self.study_file.write_text(json.dumps(study(count)))
            archive = ["--archive", str(folder / name)]
            self.finish(self.start(["regenerate", str(self.study_file), *archive, *cluster]), 0)
        self.old, self.new = (pipeline.open_results(folder / n / "faults") for n in ("old", "new"))
        self.chunks = _chunk_count(folder / "new/faults/v0001.zarr/status")

    def cluster(self) -> DaskProcesses:
        if self.dask is not None and self.dask.scheduler.poll() is not None:
            self.close()
        self.dask = self.dask or DaskProcesses(self.folder)
        self.dask.add_workers(2 - sum(worker.poll() is None for worker in self.dask.workers))
        return self.dask

    def close(self) -> None:
        if self.dask is not None:
            self.dask.close()
        self.dask = None

    def start(self, arguments: list[str]) -> subprocess.Popen[str]:
        pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen([sys.executable, "-c", _QSTUDY, *arguments], text=True, **pipes)

    def finish(self, process: subprocess.Popen[str], *statuses: int) -> str:
        try:
            errors = process.communicate(timeout=_PATIENCE_SECONDS)[1]
        finally:
            process.kill()
        assert process.returncode in statuses, f"exit status {process.returncode}: {errors}"
        assert "Traceback" not in errors, errors
        return errors

    def lay_out(self, command: str) -> tuple[list[str], Path]:
        """The command's arguments, and the store that it will write."""
        shutil.rmtree(self.target, ignore_errors=True)
        if command == "regenerate":
            shutil.copytree(self.folder / "old", self.target)
            options = ["--archive", str(self.target), "--keep", "1"]
            return [command, str(self.study_file), *options], self.target / "faults/v0002.zarr"
        if command == "extend":
            shutil.copytree(self.folder / "old/faults/v0001.zarr", self.target)
        return ["run", str(self.study_file), "--store", str(self.target)], self.target


def trial(bench: Bench, fault: Fault, chance: random.Random, local: bool = False) -> str | None:
    """Raise AssertionError if a promise is broken. Return what the kill left, or None if late."""
    arguments, store = bench.lay_out(fault.command)

    def command() -> subprocess.Popen[str]:
        return bench.start(arguments + ([] if local else ["--cluster", bench.cluster().address]))

    run = command()
    _await_moment(bench, fault.phase, store, run, chance)
    hit = run.poll() is None and _kill(bench, fault.victim, run, local, chance)
    left = _state(store, bench)
    survivable = {"client": (0, -9), "interrupt": (0, 1, -2), "scheduler": (0, 1)}
    bench.finish(run, *survivable.get(fault.victim, (0,)))
    missing = _check_meanwhile(bench, fault, store)
    solved = re.search(r"[Ss]olved ([\d,]+)", bench.finish(command(), 0))
    assert not solved or int(solved[1].replace(",", "")) <= missing, "finished work was redone"
    results = pipeline.open_results(store.parent if fault.command == "regenerate" else store)
    xr.testing.assert_equal(results, bench.new)
    return left if hit else None


def _await_moment(
    bench: Bench, phase: str, store: Path, run: subprocess.Popen[str], chance: random.Random
) -> None:
    some = chance.randrange(1, max(2, bench.chunks - 2))

    def done() -> int:
        is_new = _attrs(store).get("fingerprint") == bench.new.attrs["fingerprint"]
        return _chunk_count(store / "status") if is_new else 0

    def torn() -> bool:
        return _chunk_count(store / "total_mean") > _chunk_count(store / "status")

    conditions, longest_delay = {
        "start": ([(store / ".qstudy").exists], 0.3),
        "compute": ([lambda: done() >= some], 0.1),
        "write": ([lambda: done() >= some, torn], 0.002),
        "reduce": ([lambda: done() == bench.chunks], 0.05),
        "publish": ([lambda: "finished" in _attrs(store)], 0.5),
    }[phase]
    for condition in conditions:
        while run.poll() is None and not condition():
            time.sleep(_POLL_SECONDS if condition is torn else 10 * _POLL_SECONDS)
    time.sleep(chance.uniform(0, longest_delay))


def _kill(
    bench: Bench, victim: str, run: subprocess.Popen[str], local: bool, chance: random.Random
) -> bool:
    assert bench.dask is not None
    if victim in ("client", "interrupt", "scheduler"):
        process = bench.dask.scheduler if victim == "scheduler" else run
        process.send_signal(signal.SIGINT if victim == "interrupt" else signal.SIGKILL)
        return True
    with contextlib.suppress(psutil.NoSuchProcess, IndexError):
        if local:
            workers = psutil.Process(run.pid).children()
        else:
            workers = [psutil.Process(w.pid) for w in bench.dask.workers if w.poll() is None]
        worker = chance.choice(workers)
        (worker if victim == "worker" else worker.children()[0]).kill()
        return True
    return False


def _state(store: Path, bench: Bench) -> str:
    attrs = _attrs(store)
    if attrs.get("fingerprint") != bench.new.attrs["fingerprint"]:
        return "no new store yet"
    if "finished" in attrs:
        manifest = store.parent / "manifest.json"
        waiting = manifest.exists() and store.name not in manifest.read_text()
        return "finished, not published" if waiting else "complete"
    done = _chunk_count(store / "status")
    if _chunk_count(store / "total_mean") > done:
        return "a chunk half written"
    return "chunks missing" if done < bench.chunks else "reducer missing"


def _check_meanwhile(bench: Bench, fault: Fault, store: Path) -> int:
    """Check what a reader sees after the kill, and return how many points may still be solved."""
    if fault.command == "regenerate":
        seen = pipeline.open_results(store.parent)
        assert seen.equals(bench.old) or seen.equals(bench.new), "the archive shows a mixture"
    expected = bench.new.to_dataset()
    missing = xr.ones_like(expected["status"], dtype=bool)
    if _attrs(store).get("fingerprint") == expected.attrs["fingerprint"]:
        found = pipeline.open_results(store).to_dataset()
        missing = found["status"] == 0
        for name, values in found.items():
            done = ~missing.broadcast_like(values).transpose(*values.dims).values
            np.testing.assert_array_equal(values.values[done], expected[name].values[done])
    if fault.command != "run":
        missing = missing & ~missing["scv"].isin(bench.old["scv"])
    return int(missing.sum())


def _attrs(store: Path) -> dict[str, Any]:
    try:
        return json.loads((store / "zarr.json").read_text())["attributes"]
    except FileNotFoundError:
        return {}


def _chunk_count(array: Path) -> int:
    try:
        return sum(file.name.startswith("c.") for file in array.iterdir())
    except FileNotFoundError:
        return 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--size", type=int, default=45, help="values of scv in the study")
    arguments = parser.parse_args()
    chance = random.Random(arguments.seed)
    faults = itertools.cycle(chance.sample(FAULTS, len(FAULTS)))
    kills: Counter[tuple[str, str]] = Counter()
    failures = 0
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(Bench(Path(folder), arguments.size)) as bench,
    ):
        while kills.total() + failures < arguments.kills:
            fault = next(faults)
            local = fault.victim != "scheduler" and chance.random() < 0.5
            try:
                if left := trial(bench, fault, chance, local):
                    kills[fault.victim, left] += 1
            except AssertionError as error:
                failures += 1
                left = f"FAILED: {error}"
            print(*fault, "local" * local, "->", left or "too late", file=sys.stderr, flush=True)
    rows = [(*key, count) for key, count in sorted(kills.items())]
    print(markdown_table(["Victim", "State of the store at the kill", "Kills"], rows))
    print(f"\n{kills.total()} kills ended with the unbroken run's results, and {failures} did not.")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
