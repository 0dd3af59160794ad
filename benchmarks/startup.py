"""How long the command takes from a shell, with and without compiled kernels on disk.

python -m benchmarks.startup
"""

import os
import subprocess
import tempfile
from statistics import median

from benchmarks.comparison import duration, once
from benchmarks.dask_processes import QSTUDY
from benchmarks.tables import markdown_table

_REPEATS = 3


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "NUMBA_CACHE_DIR": f"{folder}/kernels"}
        # An installed package has its bytecode.
        environment.pop("PYTHONDONTWRITEBYTECODE", None)

        def seconds(*arguments: str) -> float:
            command = [*QSTUDY, *arguments]
            options = {"cwd": folder, "env": environment, "capture_output": True, "check": True}
            return once(lambda: subprocess.run(command, **options))[0]

        run, repeats = ("run", "tandem-order"), range(_REPEATS)
        times = {
            "`qstudy run tandem-order`, first ever: compiles the kernels": [seconds(*run)],
            "The same into a new store": [seconds(*run, "--store", f"new{k}") for k in repeats],
            "The same on its finished store": [seconds(*run) for _ in repeats],
            "`qstudy plan tandem-order`": [seconds("plan", "tandem-order") for _ in repeats],
            "`qstudy --help`": [seconds("--help") for _ in repeats],
        }
    rows = [(what, duration(median(each))) for what, each in times.items()]
    print(markdown_table(["Command", "Wall time"], rows))


if __name__ == "__main__":
    main()
