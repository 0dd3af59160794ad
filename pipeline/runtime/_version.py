"""Telling whether two processes run the same qstudy."""

import functools
import hashlib
from importlib import metadata
from pathlib import Path

from pipeline.runtime._errors import RunError

_PACKAGE = Path(__file__).parents[1]


@functools.cache
def installed_version() -> str:
    """The release and a digest of the source, since many commits share one release number."""
    digest = hashlib.blake2b(digest_size=6)
    modules = {file.relative_to(_PACKAGE).with_suffix("").parts: file for file in _sources()}
    for name, file in sorted(modules.items()):
        # Git may change the ends of lines on Windows.
        digest.update(repr((name, file.read_bytes().splitlines())).encode())
    return f"{metadata.version('qstudy')}+{digest.hexdigest()}"


def _sources() -> list[Path]:
    """Without the copies that editors leave."""
    return [file for file in _PACKAGE.rglob("*.py") if file.stem.isidentifier()]


def require_version(version: str) -> None:
    if installed_version() != version:
        raise RunError(
            f"it has qstudy {installed_version()}, and this run {version}; install the same "
            "commit everywhere, and restart any process that is older than its installation"
        )
