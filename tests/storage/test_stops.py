"""A run is stopped at each of its writes, renames and removals in turn.

A killed process does nothing more, so what it leaves is what the storage held at that moment. Each
run is therefore made once, with a copy of the storage taken before every change to it. Each copy
is then put back, read, and run again, which must leave the very bytes that the unbroken run did.
"""

import os
import random
import shutil
import threading
from contextlib import contextmanager, suppress
from itertools import count
from unittest import mock

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.object_store import ObjectStore
from tests.stores import SERIAL, at_once, dated, in_windows
from xglmm.storage import checkpoint, location
from xglmm.storage.location import Location

NEIGHBOUR = "out1/not ours"


class Disk:
    def __init__(self, folder):
        self.folder, self.root = folder, Location.of(folder)

    def copy(self):
        paths = self.folder.rglob("*")
        return {path: path.read_bytes() if path.is_file() else None for path in paths}

    def restore(self, copy):
        shutil.rmtree(self.folder)
        for path, content in sorted({self.folder: None, **copy}.items()):
            path.mkdir() if content is None else path.write_bytes(content)

    @contextmanager
    def calling_before_changes(self, action):
        # Zarr writes from several threads.
        one_at_a_time = threading.RLock()

        def watched(function):
            def call(*arguments, **keywords):
                with one_at_a_time:
                    action()
                    return function(*arguments, **keywords)

            return call

        names = ("replace", "rename", "remove", "unlink", "rmdir")
        with mock.patch.multiple(os, **{name: watched(getattr(os, name)) for name in names}):
            yield


class Bucket:
    root = Location.of("objects://bucket")

    def copy(self):
        return dict(ObjectStore.objects)

    def restore(self, copy):
        ObjectStore.objects = dict(copy)

    def calling_before_changes(self, action):
        return mock.patch.object(ObjectStore, "before_change", staticmethod(action))


@pytest.fixture(params=["disk", "bucket"])
def storage(request, tmp_path, monkeypatch):
    monkeypatch.setattr(location, "REQUESTS_AT_ONCE", 1)
    storage = Disk(tmp_path) if request.param == "disk" else Bucket()
    storage.restore({})
    (storage.root / NEIGHBOUR).write(b"kept")
    return storage


def bare(*days):
    """With few arrays, since each one adds stops of the same kind."""
    result = dated(*days).drop_vars(["y", "x", "endmember", "wavelength", "scene", "spatial_ref"])
    return result.drop_encoding()


def held(opened, *candidates):
    """Which of the `candidates` the store holds."""
    found = opened[["abundances", "quality"]].compute(scheduler="sync")
    (index,) = [at for at, one in enumerate(candidates) if one is not None and found.equals(one)]
    return index


class Writing:
    old, new = None, bare(2)
    last_read = None

    def prepare(self, place):
        pass

    def run(self, place):
        in_windows(place, self.new, iterations=0)

    def rerun(self, place, is_new):
        if not is_new:
            return self.run(place)
        with pytest.raises((FileExistsError, ValueError), match="already"):
            self.run(place)
        return None

    def read(self, place):
        """Whether the new result is there. Any other outcome than the three allowed raises."""
        # Plain xarray sees only the store itself, which most changes do not touch.
        if (files := contents(place)) != self.last_read:
            self.last_read = files
            with suppress(FileNotFoundError):  # how xarray refuses
                held(xr.open_zarr(place.url, chunks=None), self.old, self.new)
        try:
            return held(xglmm.open_result(place.url), self.old, self.new) == 1
        except (FileNotFoundError, ValueError) as error:
            if self.old is None and str(error).endswith(("not exist.", "Run it again.")):
                return False
            raise


class Overwriting(Writing):
    old = bare(1)

    def prepare(self, place):
        in_windows(place, self.old, zarr_format=2, iterations=0)

    def run(self, place):
        at_once(place, self.new.assign(abundances=self.new["abundances"].chunk()), overwrite=True)

    def rerun(self, place, is_new):
        self.run(place)


class Appending(Writing):
    old, new = bare(1), bare(1, 2)

    def prepare(self, place):
        in_windows(place, self.old, "time", iterations=0)

    def run(self, place):
        in_windows(place, bare(2), "time", iterations=0)


class AppendingLate(Appending):
    """The stored date must make way."""

    old, new = bare(3), bare(2, 3)


class Saving:
    """Iteration n has the state n. The run finds the first saved, and saves the second."""

    done = 1

    def prepare(self, place):
        self.run(place, until=self.done)

    def open(self, place):
        return checkpoint.Checkpoint.open(place, 0, {"cube": "a"}, SERIAL, {"noise": np.ones(2)})

    def run(self, place, until=2):
        with checkpoint.claimed(place, SERIAL):
            self.open(place).save(self.state(until), [{"objective": 1.0}] * until)

    def rerun(self, place, is_new):
        self.run(place)

    def state(self, iteration):
        return {"abundances": da.full((2, 3), iteration, dtype="f4", chunks=(1, 3))}

    def read(self, place):
        saved = self.open(place)
        assert saved.learnt["noise"].tolist() == [1, 1]
        iteration = len(saved.history())
        assert iteration >= self.done
        if iteration:
            state = saved.read(like=self.state(0))["abundances"].compute(scheduler="sync")
            assert (state == iteration).all()
        return iteration == 2


class SavingFirst(Saving):
    done = 0

    def prepare(self, place):
        pass


RUNS = pytest.mark.parametrize(
    "kind", [Writing, Overwriting, Appending, AppendingLate, SavingFirst, Saving]
)


def contents(folder):
    return {key: (folder / key).read() for key in folder.files()}


def recover(run, storage, place, unbroken):
    left = storage.copy()
    is_new = run.read(place)
    storage.restore(left)
    run.rerun(place, is_new)
    assert contents(storage.root) == unbroken
    return is_new


def unbroken_contents(run, storage, place):
    found = contents(storage.root)
    assert run.read(place)
    assert found[NEIGHBOUR] == b"kept"
    return found


@RUNS
def test_a_kill_at_every_change(storage, kind, record_property):
    run, place, copies = kind(), storage.root / "out[1]", []
    run.prepare(place)
    with storage.calling_before_changes(lambda: copies.append(storage.copy())):
        run.run(place)
    unbroken, outcomes = unbroken_contents(run, storage, place), []
    for before, copy in zip([None, *copies], copies, strict=False):
        if copy != before:
            storage.restore(copy)
            outcomes.append(recover(run, storage, place, unbroken))
    # There is one moment at which the old gives way to the new.
    assert outcomes == sorted(outcomes)
    assert not outcomes[0]
    assert outcomes[-1]
    record_property("stops", len(outcomes))


@RUNS
def test_an_error_at_some_changes(storage, kind):
    """Unlike a kill, it lets the run clear up, which must do no harm."""
    run, place, changes = kind(), storage.root / "out[1]", count()
    run.prepare(place)
    start = storage.copy()
    with storage.calling_before_changes(lambda: next(changes)):
        run.run(place)
    unbroken = unbroken_contents(run, storage, place)
    for stop in random.Random(0).sample(range(next(changes)), 3):
        storage.restore(start)
        fail_once = mock.Mock(side_effect=[*[None] * stop, OSError(5, "Broken"), *[None] * 999])
        with storage.calling_before_changes(fail_once):
            try:
                run.run(place)
            except OSError as error:
                assert "out[1]" in str(error)  # noqa: PT017
        recover(run, storage, place, unbroken)
