"""Finding the log of a batch job."""

import contextlib
import re
from pathlib import Path

_DIRECTIVE = r"^#\S+ +(?:-{0}{0}? +|--{1}[= ])(\S+)"
_DEFAULTS = {"slurm": "slurm-%j.out", "pbs": "%x.e%j", "sge": "%x.o%j"}
_LAST_LINES = 5
_LAST_BYTES = 2000


def describe_log(kind: str, header: str, job_name: str, job_id: str) -> str:
    """A sentence that names the log of the job with these directives, and quotes its end."""
    file = _log_file(kind, header, job_name, job_id)
    if file is None:
        return "It kept no log; set log_directory among the cluster's options."
    try:
        with file.open("rb") as log:
            log.seek(max(0, file.stat().st_size - _LAST_BYTES))
            lines = log.read().decode(errors="replace").strip().splitlines()[-_LAST_LINES:]
    except OSError:
        return f"Its log would be {file}, but it never started or could not write there."
    if not lines:
        return f"Its log, {file}, is empty."
    return "\n    ".join([f"Its log, {file}, ends:", *lines])


def _log_file(kind: str, header: str, job_name: str, job_id: str) -> Path | None:
    named = re.findall(_DIRECTIVE.format("o", "output"), header, re.M)
    named += re.findall(_DIRECTIVE.format("e", "error"), header, re.M)
    if not (pattern := named[-1] if named else _DEFAULTS.get(kind)):
        return None
    file = Path(re.sub("%[AJj]", job_id, pattern).replace("%x", job_name)).absolute()
    # Given a folder, each system has its own names for the files.
    with contextlib.suppress(OSError, ValueError):
        own = [log for log in file.iterdir() if job_id in re.findall(r"\d+", log.name)]
        return max(own, key=lambda log: log.stat().st_size)
    return file
