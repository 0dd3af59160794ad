"""Names that some disks cannot hold, or cannot tell apart.

Each node is a folder. Two arrays can share one if their numbers of dimensions differ, because
their chunks then have different names and the root describes both.
"""

import re
import unicodedata
import uuid
from collections import defaultdict
from collections.abc import Mapping

from pipeline import _replacing
from pipeline._errors import StudyError
from pipeline.store._claim import WORK_FOLDER
from pipeline.store._folder import Folder
from pipeline.store._root import DOCUMENT
from pipeline.store._store import Store

# The nodes of one folder, each with its number of dimensions, or None for a group.
Ranks = Mapping[str, int | None]

_NOT_ON_WINDOWS = re.compile(
    r'(con|prn|aux|nul|com[1-9]|lpt[1-9]) *(\..*)?|.*[<>:"|?*\0-\x1f].*|.*[. ]',
    re.IGNORECASE | re.DOTALL,
)


def folded(name: str) -> str:
    """Equal for any two names that macOS or Windows takes for one."""
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", name).upper().casefold())


def spelling_in(folder: Folder, name: str) -> str:
    """The name of the entry that `name` leads to, given that it leads to one."""
    # Some disks list names decomposed.
    alike = {unicodedata.normalize("NFC", n) for n in folder.names() if folded(n) == folded(name)}
    return name if unicodedata.normalize("NFC", name) in alike else min(alike, default=name)


def lookalikes(ranks: Ranks) -> list[tuple[str, str]]:
    """The pairs of nodes that would overwrite each other on a disk that ignores case."""
    ranks = {DOCUMENT: None, **ranks}
    seen: dict[str, list[str]] = defaultdict(list)
    pairs = []
    for name, rank in ranks.items():
        others = seen[folded(name)]
        pairs += [(n, name) for n in others if rank is None or ranks[n] in (rank, None)]
        others.append(name)
    return pairs


def require_storable(folder: Folder, ranks: Ranks) -> None:
    """Raise `StudyError` unless the store's disk can hold these nodes side by side."""
    for name in filter(_NOT_ON_WINDOWS.fullmatch, ranks if _replacing.IS_WINDOWS else ()):
        if "://" not in str(folder):
            raise StudyError(f"Windows allows no folder named {name!r}; rename it")
    for first, second in lookalikes(ranks):
        if _are_one_file(folder / WORK_FOLDER, first, second):
            raise StudyError(
                f"the disk of {folder} takes {first!r} and {second!r} for one name, so a store "
                "there cannot hold both; rename one, or use a disk that tells case apart"
            )


def _are_one_file(work: Folder, first: str, second: str) -> bool:
    prefix = uuid.uuid4().hex
    work.write({prefix + first: b""})
    try:
        return work.read(prefix + second) is not None
    finally:
        work.remove_files([prefix + first])


def merged_nodes(store: Store) -> list[tuple[str, str]]:
    """The pairs of nodes that overwrote each other on a disk that the store has been on."""
    pairs = []
    for prefix in ("", *(f"{name}/" for name in store.attrs["reducers"])):
        ranks = {
            path.removeprefix(prefix): len(node["shape"]) if "shape" in node else None
            for path, node in store.nodes.items()
            if path.startswith(prefix) and "/" not in path.removeprefix(prefix)
        }
        for first, second in lookalikes(ranks):
            folder = store.folder / prefix[:-1] if prefix else store.folder
            if not {first, second} <= set(folder.names()):
                pairs.append((prefix + first, prefix + second))
    return pairs
