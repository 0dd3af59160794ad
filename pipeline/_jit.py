"""Compilation of kernels."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from pipeline import _clock

F = TypeVar("F", bound=Callable[..., Any])


class _Compiling(event.Listener):
    def on_start(self, event: event.Event) -> None:
        _clock.pause()

    def on_end(self, event: event.Event) -> None:
        _clock.resume()


event.register("numba:compiler_lock", _Compiling())


def kernel(function: F) -> F:
    """Compile on first use, and keep the result on disk if any cache folder is writable.

    Kernels release the GIL, so workers keep their heartbeats. A kernel calls only kernels of its
    own file, because Numba's cache misses edits to a callee elsewhere.
    """
    return _compiled(function, [Path(function.__code__.co_filename)])


def kernel_of_folder(function: F) -> F:
    """A kernel that may call the `inlined` functions of any file in its folder."""
    return _compiled(function, sorted(Path(function.__code__.co_filename).parent.glob("*.py")))


def _compiled(function: F, files: list[Path]) -> F:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        # Numba unpickles a stale cache before it sees that it is stale, and fails if a type in it
        # is gone. Its files are named after the function, so each version gets its own name.
        source = b"".join(file.read_bytes() for file in files)
        function.__qualname__ += f"_{zlib.crc32(source):08x}"
        compiled: Any = numba.njit(cache=True, **options)(function)
    except (OSError, RuntimeError):
        return cast(F, numba.njit(**options)(function))
    _survive_full_disks(compiled._cache)
    return cast(F, compiled)


def _survive_full_disks(cache: Any) -> None:
    save = cache.save_overload

    def save_if_possible(*arguments: Any) -> None:
        with suppress(OSError):
            save(*arguments)

    cache.save_overload = save_if_possible


def inlined(function: F) -> F:
    """A part of kernels that allocates nothing, and so can skip Numba's reference counting."""
    return register_jitable(forceinline=True, error_model="numpy", _nrt=False)(function)
