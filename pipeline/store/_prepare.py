"""Bringing whatever lies at a place into line with a study, at the start and end of a run.

A store of another grid is first copied into the work folder, where tasks find its points, and
removed from there when the run has finished. A kill between any two steps loses nothing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipeline._errors import StudyError
from pipeline._status import Status
from pipeline.store import _create
from pipeline.store._claim import WORK_FOLDER, Claim
from pipeline.store._folder import Folder
from pipeline.store._groups import remove_unlisted_nodes, without_groups
from pipeline.store._manifest import MANIFEST, is_version
from pipeline.store._reuse import Donor, ValueKeys, as_donor, count_lost
from pipeline.store._store import DOCUMENT, STATUS, Documents, Store, Survey, find_store
from pipeline.study._sweep import Sweep

RETRIED = (Status.INEXACT, Status.FAILED)
_EARLIER, _REBUILDING = "earlier", "rebuilding"


@dataclass(frozen=True)
class Prepared:
    """A store that fits the study, and the work that it still needs."""

    store: Store
    survey: Survey
    reducers: tuple[str, ...]
    donors: tuple[Donor, ...]


def refuse_foreign(folder: Folder) -> None:
    """Raise `StudyError` if the folder holds anything but a store, or the beginnings of one."""
    names = folder.names()
    if MANIFEST in names or is_version(folder):
        raise StudyError(f"{folder} is part of an archive; use regenerate, or name another store")
    if names and WORK_FOLDER not in names and find_store(folder) is None:
        raise StudyError(
            f"{folder} holds files but is not a store of results; name a new or empty folder"
        )


def prepare_store(
    claim: Claim,
    sweep: Sweep,
    chunks: tuple[int, ...],
    *,
    retry: bool = False,
    overwrite: bool = False,
    sources: Sequence[Store] = (),
) -> Prepared:
    """Resume, rebuild or create the store. `sources` are other stores to take points from."""
    store = find_store(claim.folder)
    if store is None or store.attrs["fingerprint"] != sweep.fingerprint:
        store = _rebuild(claim, store, sweep, chunks, overwrite)
    if retry and any(np.isin(status, RETRIED).any() for _, status in store.written_statuses()):
        store = _reopen(store, set(store.attrs["reducers"]))
        _reset(store)
    survey = store.survey()
    wanted = _create.reducer_digests(sweep)
    held = store.attrs["reducers"]
    stale = {name for name in held if survey.pending or wanted.get(name) != held[name]}
    reducers = tuple(name for name in wanted if name in stale or name not in held)
    if survey.pending or stale or reducers or "reducer_errors" in store.attrs:
        store = _reopen(store, stale)
    described = store.with_attrs(**_create.description(sweep))
    if described != store:
        store = described.commit()
    donors = _donors([*_earlier(claim), *sources], sweep) if survey.pending else ()
    return Prepared(store, survey, reducers, donors)


def finish_store(
    claim: Claim,
    store: Store,
    sweep: Sweep,
    groups: Mapping[str, Documents],
    errors: Mapping[str, str],
) -> Store:
    """List the reducers' new groups, and record the end of the run."""
    if "finished" not in store.attrs:
        digests = _create.reducer_digests(sweep)
        listed = {**store.attrs["reducers"], **{name: digests[name] or "" for name in groups}}
        nodes = store.nodes | {k: v for group in groups.values() for k, v in group.items()}
        store = replace(store, nodes=nodes).with_attrs(
            reducers={name: listed[name] for name in digests if name in listed},
            reducer_errors=dict(errors) or None,
            finished=_create.now(),
        )
        remove_unlisted_nodes(store.folder, store.nodes)
        claim.check()
        store.commit()
    claim.work.remove(_EARLIER)
    claim.work.remove(_REBUILDING)
    return store


def _reopen(store: Store, stale: set[str]) -> Store:
    opened = without_groups(store, stale).with_attrs(finished=None, reducer_errors=None)
    return store if opened == store else opened.commit()


def _reset(store: Store) -> None:
    for cell, status in store.written_statuses():
        if (retried := np.isin(status, RETRIED)).any():
            status[retried] = Status.PENDING
            store.write_chunk(cell, {STATUS: status})


def _rebuild(
    claim: Claim, old: Store | None, sweep: Sweep, chunks: tuple[int, ...], overwrite: bool
) -> Store:
    basis, keys = sweep.basis, _create.keys_of(sweep)
    if not overwrite:
        for store in filter(None, [old, *_earlier(claim)]):
            _refuse_loss(claim.folder, store, basis, keys)
    if old is not None and as_donor(old, basis, keys) is not None:
        _set_aside(claim, old)
    # While there is no root, this keeps the work folder, by which the next run knows its own.
    claim.work.write({_REBUILDING: b""})
    claim.folder.remove(DOCUMENT)
    remove_unlisted_nodes(claim.folder, {})
    return _create.create_store(claim.folder, sweep, chunks, keys)


def _refuse_loss(folder: Folder, store: Store, basis: str, keys: ValueKeys) -> None:
    if lost := count_lost(store, basis, keys):
        why = "that this study no longer has"
        if as_donor(store, basis, keys) is None:
            why = "of another model, other measures, other solver settings or an older solver"
        raise StudyError(
            f"{folder} holds {lost:,} solved point{'s' * (lost > 1)} {why}; name another store, "
            "or give them up with --overwrite (overwrite=True in Python)"
        )


def _set_aside(claim: Claim, store: Store) -> None:
    copy = claim.work / _EARLIER / claim.token
    for name in store.arrays:
        for file in (store.folder / name).names():
            if (content := store.folder.read(f"{name}/{file}")) is not None:
                copy.write({f"{name}/{file}": content})
    replace(store, folder=copy).commit()


def _earlier(claim: Claim) -> list[Store]:
    shelf = claim.work / _EARLIER
    return [store for name in shelf.names() if (store := find_store(shelf / name))]


def _donors(stores: Sequence[Store], sweep: Sweep) -> tuple[Donor, ...]:
    if not stores:
        return ()
    basis, keys = sweep.basis, _create.keys_of(sweep)
    return tuple(donor for store in stores if (donor := as_donor(store, basis, keys)))
