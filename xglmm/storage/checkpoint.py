"""Checkpoints: a run's state in Zarr, from which the same call goes on.

    CHECKPOINT/                  attribute: the format version
      slice-0/                   attribute: the fingerprint of the data and the settings
        learnt/                  what the method learnt before its first iteration
        iteration-20/            attribute: the history
          abundances, split, ...

A group's metadata is written after its arrays, and that is its commit. The iteration before it is
removed only then.
"""

import json
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import dask.array as da
import numpy as np

from xglmm._messages import listed
from xglmm._version import __version__
from xglmm.scheduler import Scheduler
from xglmm.storage import chunks as keys
from xglmm.storage.chunks import StoredArray, write
from xglmm.storage.claim import Claim
from xglmm.storage.location import Location, explaining_full_disk, explaining_refusal

FORMAT_VERSION = 2
VERSION_KEY = "xglmm_checkpoint_version"
# In a fingerprint. Those of 0.1.0 lack it.
MADE_BY = "xglmm_version"
_METADATA = "zarr.json"
_CHECKSUM_KEY = "xglmm_checksum"
_LEARNT_KEY = "xglmm_learnt"
_CLAIMS = ".xglmm-claims"
_DATA = ("method", "cube", "endmembers")
# Sums over other chunks round differently, and so do the weights that come from them.
_ROUNDING = 1e-5
_CURE = "Delete the checkpoint, or give checkpoint a new path, to start afresh."

State = dict[str, da.Array]
History = list[dict[str, float]]


@contextmanager
def claimed(root: Location, scheduler: Scheduler) -> Iterator[Claim]:
    """Keep other runs out of `root`. It is refused if it is something else than a checkpoint."""
    with explaining_refusal(root, "checkpoint"):
        _version(root)
    try:
        with Claim.held(root, root / _CLAIMS, "checkpoint") as claim:
            claim.sweep()
            root.remove_half_written()
            claim.try_workers(scheduler.everywhere, "checkpoint")
            yield claim
    finally:
        root.remove_if_empty()


def saved_fingerprint(root: Location) -> dict[str, Any]:
    """That of the first slice that has begun; empty if none has."""
    slices = sorted(name for name in root.children() if name.startswith("slice-"))
    return _attributes(root / slices[0]) if slices else {}


@dataclass(frozen=True)
class Checkpoint:
    """That of one slice."""

    place: Location
    scheduler: Scheduler
    learnt: Mapping[str, np.ndarray] = field(default_factory=dict)
    claim: Claim | None = None

    @classmethod
    def open(
        cls,
        root: Location,
        index: int,
        fingerprint: dict[str, Any],
        scheduler: Scheduler,
        learnt: Mapping[str, np.ndarray] | None = None,
        claim: Claim | None = None,
    ) -> "Checkpoint":
        """Its `learnt` is what was saved, if it is resumed and has that, or else what is given."""
        place = root / f"slice-{index}"
        checkpoint, version = cls(place, scheduler, learnt or {}, claim), _version(root)
        if checkpoint.history():
            checkpoint._check_same_run(root, fingerprint)
            checkpoint = cls(place, scheduler, {**checkpoint.learnt, **checkpoint._saved()}, claim)
        with explaining_full_disk(root, "Free some space."):
            if version != FORMAT_VERSION:
                _write_group(root, {VERSION_KEY: FORMAT_VERSION})
            if not checkpoint.history():
                checkpoint._begin(fingerprint)
        return checkpoint

    def history(self) -> History:
        """That of the latest whole iteration; empty if there is none."""
        found = (_attributes(self.place / name).get("history", []) for name in self._iterations())
        return max(found, key=len, default=[])

    def read(self, like: State) -> State:
        latest = self._at(self.history())
        return {
            name: StoredArray.open(latest / name, _CURE).read(like[name].chunks) for name in like
        }

    def save(self, state: State, history: History) -> None:
        latest = self._at(history)
        self._check_claim()
        if not latest.attributes():
            latest.remove()
            remedy = "The last checkpoint is whole. Free some space, and repeat the call."
            with explaining_full_disk(self.place, remedy):
                self._write(latest, state, {"history": history})
        for name in self._iterations():
            if self.place / name != latest:
                (self.place / name / _METADATA).remove_file()
                (self.place / name).remove()

    def verify(self) -> int:
        """Read every chunk of the latest iteration and of what was learnt, and count the arrays."""
        count, history = 0, self.history()
        if history:
            count += len(self._saved())
            for name in _array_names(self._at(history)):
                stored = StoredArray.open(self._at(history) / name, _CURE)
                self.scheduler.compute(stored.read("auto").max())
                count += 1
        return count

    def _begin(self, fingerprint: dict[str, Any]) -> None:
        self._check_claim()
        self.place.remove()
        # As a row of at least one value, which makes a block for a task to write.
        rows = {
            name: da.from_array(np.resize(values, max(np.size(values), 1)), -1)
            for name, values in self.learnt.items()
        }
        shapes = {name: np.shape(values) for name, values in self.learnt.items()}
        if rows:
            self._write(self.place / "learnt", rows, {"shapes": shapes})
        _write_group(self.place, {**fingerprint, _LEARNT_KEY: list(rows), MADE_BY: __version__})

    def _saved(self) -> dict[str, np.ndarray]:
        folder, names = self.place / "learnt", self._fingerprint().get(_LEARNT_KEY, ())
        shapes = _attributes(folder).get("shapes", {})
        if not set(names) <= set(shapes):
            raise OSError(f"{folder} is damaged: its metadata is lost. {_CURE}")
        return {
            name: np.resize(StoredArray.open(folder / name, _CURE)[(slice(None),)], shapes[name])
            for name in names
        }

    def _write(self, group: Location, arrays: State, attributes: dict[str, Any]) -> None:
        tasks = [
            write(array, group / name, array.chunksize, checksums=True)[1]
            for name, array in arrays.items()
        ]
        self.scheduler.compute(*tasks)
        self._check_claim()
        _write_group(group, {**attributes, "arrays": list(arrays)})

    def _fingerprint(self) -> dict[str, Any]:
        if not (saved := _attributes(self.place)):
            raise OSError(f"{self.place} is damaged: its metadata is lost. {_CURE}")
        return saved

    def _check_same_run(self, root: Location, fingerprint: dict[str, Any]) -> None:
        # GLMM had no other start in 0.1.0.
        saved = {"start": "pulled"} | self._fingerprint()
        # Format 1, which has no checksum, did not record all that is compared now.
        compared = [key for key in fingerprint if key in saved or _CHECKSUM_KEY in saved]
        differing = [key for key in compared if not _same(saved.get(key), fingerprint[key])]
        # Defaults follow from the data, so other data is the whole story.
        if differing := [key for key in differing if key in _DATA] or differing:
            raise ValueError(
                f"The checkpoint {root} is from another run, which differs in {listed(differing)}. "
                "Repeat that run's call, give checkpoint a new path, or delete this one."
            )

    def _check_claim(self) -> None:
        if self.claim:
            self.claim.check()

    def _at(self, history: History) -> Location:
        return self.place / f"iteration-{len(history)}"

    def _iterations(self) -> list[str]:
        return [name for name in self.place.children() if name.startswith("iteration-")]


def _version(root: Location) -> int | None:
    """None if there is nothing yet."""
    version = root.attributes().get(VERSION_KEY)
    if version is None and any(".xglmm-" not in name for name in root.children()):
        raise FileExistsError(f"{root} is not an xglmm checkpoint. Give checkpoint a new path.")
    if version is not None and version > FORMAT_VERSION:
        raise ValueError(f"The checkpoint {root} is from a newer xglmm. Upgrade to resume it.")
    return version


def _write_group(place: Location, attributes: dict[str, Any]) -> None:
    attributes = {**attributes, _CHECKSUM_KEY: _checksum_of(attributes)}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    (place / _METADATA).write_json(group)


def _attributes(place: Location) -> dict[str, Any]:
    """Those of a group; none if it was never committed."""
    is_there, attributes = (place / _METADATA).read() is not None, place.attributes()
    rest = {key: value for key, value in attributes.items() if key != _CHECKSUM_KEY}
    if is_there and (not rest or attributes.get(_CHECKSUM_KEY) not in (None, _checksum_of(rest))):
        raise OSError(f"{place} is damaged: its metadata is not as it was written. {_CURE}")
    return attributes


def _checksum_of(attributes: dict[str, Any]) -> str:
    return keys.checksum(json.dumps(attributes, sort_keys=True).encode())


def _array_names(group: Location) -> list[str]:
    found = [name for name in group.children() if name != _METADATA and name[0] != "."]
    return list(_attributes(group).get("arrays", found))


def checksum(stack: da.Array, scheduler: Scheduler) -> str:
    """Of a float32 stack of planes. It is the same however the stack is chunked."""
    name, meta = f"checksum-{uuid.uuid4().hex}", np.empty((0,) * stack.ndim, np.uint64)
    sums = stack.map_blocks(_checksum, name=name, chunks=(1,) * stack.ndim, meta=meta)
    return f"{int(scheduler.compute(sums)[0].sum(dtype=np.uint64)):016x}"


def _checksum(block: np.ndarray, block_info: dict) -> np.ndarray:
    """Σ bits × (a random odd weight for each pixel) × (one for each plane), modulo 2⁶⁴."""
    spans, shape = block_info[0]["array-location"], block_info[0]["shape"]
    planes, pixels = (
        _scrambled(
            np.ravel_multi_index(np.ix_(*(range(*s) for s in spans[part])), shape[part]), salt
        )
        for part, salt in ((slice(-2), 1), (slice(-2, None), 2**40))
    )
    sums = [
        np.where(np.isnan(plane), np.uint32(2**32 - 1), plane.view(np.uint32)).ravel() @ pixels
        for plane in block.reshape(-1, *block.shape[-2:])
    ]
    return np.full((1,) * block.ndim, np.array(sums, np.uint64) @ planes, np.uint64)


def _scrambled(indices: np.ndarray, salt: int) -> np.ndarray:
    words = (indices.ravel() + salt).astype(np.uint64)
    for multiplier in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        words *= np.uint64(multiplier)
        words ^= words >> np.uint64(32)
    return words | np.uint64(1)


def _same(saved: Any, given: Any) -> bool:
    saved, given = np.asarray(saved), np.asarray(given)
    if saved.shape == given.shape and saved.dtype.kind == given.dtype.kind == "f":
        return bool(np.linalg.norm(saved - given) <= _ROUNDING * np.linalg.norm(given))
    return bool(np.array_equal(saved, given))
