"""Starting this package's modules as processes.

`multiprocessing` would run the user's script again in each, unless it has a `__main__` guard.
"""

import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import IO, Any

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
# Windows ends a process that crashes with a status code from here on, known by its hex digits.
_WINDOWS_ERRORS = 0xC0000000

# Options of `start_module` that keep the terminal's Ctrl-C from the process.
WITHOUT_CTRL_C: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}


def start_module(module: str, *arguments: str, **options: Any) -> subprocess.Popen[bytes]:
    """The process imports what this one does. It should exit when its standard input closes."""
    environment = {**dict.fromkeys(_THREAD_LIMITS, "1"), **os.environ}
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    # Dask's nanny sets this, which makes every large temporary array a fresh request to the system.
    environment.pop("MALLOC_TRIM_THRESHOLD_", None)
    command = [sys.executable, "-P", "-m", module, *arguments]
    return subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, **options)


def take_standard_input() -> IO[bytes]:
    """The pipe from the parent, with the null device left in its place.

    On Windows, loading NumPy or SciPy inspects the standard input, and so hangs for as long as
    another thread waits to read from it (NumPy issue 24290).
    """
    pipe = os.fdopen(os.dup(0), "rb")
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return pipe


def describe_exit(code: int) -> str:
    if code < 0:
        return f"signal {-code}, {signal.strsignal(-code)}"
    return f"exit status 0x{code:X}" if code >= _WINDOWS_ERRORS else f"exit status {code}"
