"""A folder on a disk or in object storage, with the few operations that stores need."""

import contextlib
import functools
import os
import re
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pipeline import _replacing
from pipeline._errors import StudyError
from pipeline._printing import mask_credentials
from pipeline._replacing import replacing, retrying

Location = str | os.PathLike[str]
_REQUESTS_AT_ONCE = 16
_LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini", re.IGNORECASE)
# What fsspec's back ends call the facts that change when an object is written.
_STAMP_FIELDS = ("size", "ETag", "etag", "LastModified", "last_modified", "updated", "mtime")


class StorageError(OSError):
    """A store could not be read or written. The text names the place and holds no credential."""


class Folder(ABC):
    """Names are relative, with `/` between their parts. A file is replaced whole or not at all."""

    @abstractmethod
    def __truediv__(self, name: str) -> "Folder": ...

    @abstractmethod
    def split(self) -> tuple["Folder", str]:
        """The parent, and this folder's name in it."""

    @abstractmethod
    def read(self, name: str) -> bytes | None:
        """The file's content, or None if there is no such file."""

    def read_many(self, names: Sequence[str]) -> list[bytes | None]:
        return [self.read(name) for name in names]

    @abstractmethod
    def write(self, files: Mapping[str, bytes]) -> None:
        """Write the files in any order. All are durable by the time this returns."""

    @abstractmethod
    def names(self) -> list[str]:
        """The files and folders directly inside, sorted; none if the folder is missing."""

    def contents(self) -> list[str]:
        """The names, less what file managers leave in any folder that they show."""
        return [name for name in self.names() if not _LITTER.fullmatch(name)]

    @abstractmethod
    def stamps(self) -> dict[str, str]:
        """Every file at any depth, with a text that changes when it is written. Reads none."""

    def files(self) -> list[str]:
        """Every file at any depth, sorted."""
        return sorted(self.stamps())

    def is_link(self) -> bool:
        return False

    def remove_if_only_litter(self) -> None:
        if not self.contents():
            self.remove_files(self.names())
            self.remove_if_empty()

    @abstractmethod
    def remove(self, name: str) -> None:
        """Remove a file, a link or a whole folder, if it is there."""

    @abstractmethod
    def remove_files(self, names: Sequence[str]) -> None:
        """Remove those of the names that are files, in any order."""

    @abstractmethod
    def remove_if_empty(self) -> None: ...

    @abstractmethod
    def zarr_store(self) -> Any:
        """The folder as a read-only store for the Zarr library."""

    @contextlib.contextmanager
    def _trying(self, action: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # noqa: BLE001 - each back end has errors of its own
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise StorageError(mask_credentials(f"cannot {action} {self}: {cause}")) from None


@dataclass(frozen=True)
class DiskFolder(Folder):
    path: Path

    def __str__(self) -> str:
        return str(self.path)

    def __truediv__(self, name: str) -> "DiskFolder":
        return DiskFolder(self.path / name)

    def split(self) -> tuple["DiskFolder", str]:
        path = self.path.resolve()
        return DiskFolder(path.parent), path.name

    def read(self, name: str) -> bytes | None:
        path = self.path / name
        with self._trying("read"), contextlib.suppress(FileNotFoundError, NotADirectoryError):
            # Windows calls the opening of a folder a lack of permission.
            return retrying(lambda: None if path.is_dir() else path.read_bytes())
        return None

    def write(self, files: Mapping[str, bytes]) -> None:
        parents = {(self.path / name).parent for name in files}
        with self._trying("write to"):
            for parent in parents:
                retrying(functools.partial(parent.mkdir, parents=True, exist_ok=True))
            for name, content in files.items():
                _replace(self.path / name, content)
            for parent in parents:
                _sync_folder(parent)

    def names(self) -> list[str]:
        with self._trying("read"), contextlib.suppress(FileNotFoundError, NotADirectoryError):
            return sorted(entry.name for entry in self.path.iterdir())
        return []

    def stamps(self) -> dict[str, str]:
        stamps = {}
        with self._trying("read"):
            for path in filter(Path.is_file, self.path.rglob("*")):
                with contextlib.suppress(FileNotFoundError):
                    facts = path.stat()
                    name = path.relative_to(self.path).as_posix()
                    stamps[name] = f"{facts.st_size} {facts.st_mtime_ns} {facts.st_ctime_ns}"
        return stamps

    def is_link(self) -> bool:
        return self.path.is_symlink()

    def remove(self, name: str) -> None:
        path = self.path / name
        with self._trying("remove from"):
            if path.is_dir() and not path.is_symlink():
                retrying(lambda: shutil.rmtree(path))
            else:
                _unlink(path)

    def remove_files(self, names: Sequence[str]) -> None:
        with self._trying("remove from"):
            for name in names:
                if not (self.path / name).is_dir():
                    _unlink(self.path / name)

    def remove_if_empty(self) -> None:
        with contextlib.suppress(OSError):
            self.path.rmdir()

    def zarr_store(self) -> Any:
        from zarr.storage import LocalStore

        return LocalStore(self.path, read_only=True)


def _replace(path: Path, content: bytes) -> None:
    with replacing(path) as partial, partial.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _unlink(path: Path) -> None:
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        retrying(path.unlink)


def _sync_folder(path: Path) -> None:
    # Windows and some network file systems cannot sync a folder.
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@dataclass(frozen=True)
class ObjectFolder(Folder):
    """Holds a URL alone: every process takes its credentials from its own environment."""

    url: str

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: str) -> "ObjectFolder":
        return ObjectFolder(f"{self.url}/{name}")

    def split(self) -> tuple["ObjectFolder", str]:
        parent, _, name = self.url.rpartition("/")
        return ObjectFolder(parent), name

    def _open(self) -> tuple[Any, str]:
        from fsspec.core import url_to_fs

        # A cached listing would hide what other processes write.
        return url_to_fs(self.url, use_listings_cache=False)

    def read(self, name: str) -> bytes | None:
        with self._trying("read"), contextlib.suppress(FileNotFoundError):
            system, root = self._open()
            return bytes(system.cat_file(f"{root}/{name}"))
        return None

    def read_many(self, names: Sequence[str]) -> list[bytes | None]:
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return list(pool.map(self.read, names))

    def write(self, files: Mapping[str, bytes]) -> None:
        with self._trying("write to"):
            system, root = self._open()
            system.pipe({f"{root}/{name}": content for name, content in files.items()})

    def names(self) -> list[str]:
        with self._trying("read"), contextlib.suppress(FileNotFoundError):
            system, root = self._open()
            paths = {path.rstrip("/") for path in system.ls(root, detail=False)} - {root}
            return sorted(path.rpartition("/")[2] for path in paths)
        return []

    def stamps(self) -> dict[str, str]:
        with self._trying("read"):
            system, root = self._open()
            return {
                path[len(root) + 1 :]: " ".join(str(facts[k]) for k in _STAMP_FIELDS if k in facts)
                for path, facts in system.find(root, detail=True).items()
            }

    def remove(self, name: str) -> None:
        with self._trying("remove from"):
            system, root = self._open()
            # One by one, because `rm` would read `*` or `[` in a name as a pattern.
            for path in system.find(f"{root}/{name}"):
                system.rm_file(path)

    def remove_files(self, names: Sequence[str]) -> None:
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            list(pool.map(self._remove_file, names))

    def _remove_file(self, name: str) -> None:
        with self._trying("remove from"), contextlib.suppress(FileNotFoundError):
            system, root = self._open()
            system.rm_file(f"{root}/{name}")

    def remove_if_empty(self) -> None:
        """Object storage has no empty folders."""

    def zarr_store(self) -> Any:
        from zarr.storage import FsspecStore

        options = {"use_listings_cache": False}
        return FsspecStore.from_url(self.url, storage_options=options, read_only=True)


def folder_at(location: Location) -> Folder:
    """The folder that a user's path or URL names."""
    if not isinstance(location, str | os.PathLike) or not os.fspath(location).strip():
        raise StudyError(f"a store is a path or a URL, not {location!r}")
    text = os.fspath(location).removeprefix("file://")
    if "://" in text:
        return _object_folder(text)
    if _replacing.IS_WINDOWS:
        # As in file:///C:/results, where the drive follows a slash.
        text = re.sub(r"^/(?=[A-Za-z]:)", "", text)
    path = Path(text).expanduser().absolute()
    if path.is_file():
        raise StudyError(f"{path} is a file, and a store is a folder; name another place")
    return DiskFolder(path)


def _object_folder(url: str) -> ObjectFolder:
    import fsspec

    protocol, _, rest = url.partition("://")
    if "@" in rest or "?" in rest:
        raise StudyError(
            "a store's URL cannot hold credentials or options; give them in the environment, "
            "as AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_ENDPOINT_URL for S3"
        )
    try:
        fsspec.get_filesystem_class(protocol)
    except ImportError as error:
        raise StudyError(f"{protocol}:// needs another package: {error}") from None
    except ValueError:
        raise StudyError(f"unknown kind of URL {protocol}://; use a path or s3://") from None
    return ObjectFolder(url.rstrip("/"))
