"""How well fitted streams predict a queue, and what a million rows cost.

python -m benchmarks.fitting [waits] [size] [--arrivals N] [--logs N]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import pipeline
from benchmarks.fitting.draw import PROCESSES, replayed_wait
from benchmarks.tables import markdown_table

LOAD, ROWS = 0.8, 1_000_000
# Only the first is among the queues that a fit aims at.
QUEUES = {
    "Exponential": ({"kind": "exponential", "mean": 1}, 1),
    "Constant": ({"kind": "deterministic", "value": 1}, 1),
    "Gamma, scv 3": ({"kind": "gamma", "mean": 1, "scv": 3}, 1),
    "Five servers": ({"kind": "exponential", "mean": 1}, 5),
}


def _difference(stream: object, gaps: np.ndarray, queue: str, seed: int) -> float:
    service, servers = QUEUES[queue]
    model = {"kind": "queue", "load": LOAD, "arrivals": stream, "service": service}
    predicted = pipeline.solve(model | {"servers": servers}, "wait_mean", tolerance=1e-3)
    gaps = np.tile(gaps / (gaps.mean() * LOAD * servers), -(-ROWS // len(gaps)))
    scv = {"exponential": 1, "deterministic": 1e-12, "gamma": 3}[service["kind"]]
    services = np.random.default_rng([1, seed]).gamma(1 / scv, scv, len(gaps))
    replayed = replayed_wait(gaps, services / services.mean(), servers)
    return predicted["wait_mean"].item() / replayed - 1


def waits(arguments: argparse.Namespace) -> None:
    """The largest relative difference of the predicted mean wait from the replayed one."""
    rows = []
    for name, draw in PROCESSES.items():
        phases, differences = [], []
        for seed in range(arguments.logs):
            times = draw(np.random.default_rng([2, seed]), arguments.arrivals)
            stream = pipeline.fit(times, kind="trace")
            phases.append(str(stream.diagnostics.attrs["order"]))
            differences.append([_difference(stream, np.diff(times), q, seed) for q in QUEUES])
        worst = [f"{max(column, key=abs):+.1%}" for column in zip(*differences, strict=True)]
        rows.append([name, ", ".join(phases), *worst])
    print(markdown_table(["Process", "Phases", *QUEUES], rows))


def _write_log(path: Path) -> None:
    random = np.random.default_rng(0)
    times = PROCESSES["Three time scales"](random, ROWS)
    instants = np.datetime64("2024-03-13T00:00:00") + (1000 * times).astype("m8[ms]")
    with path.open("w", encoding="utf-8") as file:
        print("iso,local,epoch,seconds,clock", file=file)
        for text, time, length in zip(
            instants.astype(str), times, random.lognormal(5, 1, ROWS), strict=True
        ):
            local = f"{text[8:10]}/{text[5:7]}/{text[:4]} {text[11:19]}"
            epoch, clock = int(1.71e12 + 1000 * time), f"{length // 60:.0f}:{int(length % 60):02}"
            print(f"{text}+01:00,{local},{epoch},{length:.3f},{clock}", file=file)


def size(arguments: argparse.Namespace) -> None:
    """The whole command, from its start, with its kernels already compiled."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        _write_log(path := Path(folder) / "log.csv")
        for column in ("iso", "local", "epoch", "seconds", "clock"):
            program = [sys.executable, "-c", "from pipeline.cli import main; main()"]
            with subprocess.Popen(
                [*program, "fit", str(path), "--column", column], stdout=subprocess.DEVNULL
            ) as process:
                _, status, used = os.wait4(process.pid, 0)
            assert status == 0
            seconds, peak = used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e9
            rows.append([column, f"{seconds:.1f} s", f"{peak:.2f} GB"])
        print(f"{ROWS:,} rows in {path.stat().st_size / 1e6:.0f} MB")
    print(markdown_table(["Column", "Processor time", "Peak memory"], rows))


def main() -> None:
    parts = {"waits": waits, "size": size}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}")
    parser.add_argument("--arrivals", type=int, default=100_000)
    parser.add_argument("--logs", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    with threadpool_limits(1):
        for name in arguments.parts or parts:
            parts[name](arguments)


if __name__ == "__main__":
    main()
