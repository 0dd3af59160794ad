"""Replacing a file whole or not at all, on any operating system."""

import contextlib
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TextIO, TypeVar

PARTIAL = ".partial"
IS_WINDOWS = os.name == "nt"
# Some ten seconds in all.
_PAUSES = (0.005, 0.02, 0.05, *[0.1] * 10, *[0.5] * 18)

Result = TypeVar("Result")


def retrying(operation: Callable[[], Result]) -> Result:
    """Windows refuses to replace or remove an open file, and to open one that is being replaced.

    Readers and virus scanners hold a file only briefly, so it is enough to wait.
    """
    for pause in _PAUSES if IS_WINDOWS else ():
        try:
            return operation()
        except PermissionError:
            time.sleep(pause)
    return operation()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` unless the block raises."""
    partial = path.with_name(f"{uuid.uuid4().hex}{PARTIAL}")
    try:
        yield partial
        _move(partial, path)
    except BaseException:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise


def _move(partial: Path, path: Path) -> None:
    try:
        retrying(lambda: partial.replace(path))
    except PermissionError as error:
        remedy = f"; close the program that has {path.name} open" if IS_WINDOWS else ""
        raise PermissionError(error.errno, f"{error.strerror}{remedy}", str(path)) from None


@contextlib.contextmanager
def output_file(path: Path, errors: str = "strict") -> Iterator[TextIO]:
    """Open a file that the user named. If writing fails, an earlier one stays as it was."""
    with contextlib.ExitStack() as stack:
        target = path
        # A pipe or a device cannot be replaced, and a failure to open must name the user's path.
        if _is_replaceable(path):
            target = stack.enter_context(replacing(path.resolve()))
        file = stack.enter_context(target.open("w", encoding="utf-8", errors=errors, newline=""))
        if target != path and path.exists():
            shutil.copymode(path, target)
        yield file


def _is_replaceable(path: Path) -> bool:
    is_writable_file = path.is_file() and os.access(path, os.W_OK)
    return (is_writable_file or not path.exists()) and os.access(path.resolve().parent, os.W_OK)
