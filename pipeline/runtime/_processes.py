"""Starting this package's modules as processes.

`multiprocessing` would run the user's script again in each, unless it has a `__main__` guard.
"""

import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


def start_module(module: str, *arguments: str, **options: Any) -> subprocess.Popen[bytes]:
    """The process imports what this one does. It should exit when its standard input closes."""
    environment = {**dict.fromkeys(_THREAD_LIMITS, "1"), **os.environ}
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    # Dask's nanny sets this, which makes every large temporary array a fresh request to the system.
    environment.pop("MALLOC_TRIM_THRESHOLD_", None)
    command = [sys.executable, "-P", "-m", module, *arguments]
    return subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, **options)


def describe_exit(code: int) -> str:
    if code < 0:
        return f"signal {-code}, {signal.strsignal(-code)}"
    return f"exit status {code}"
