"""One writer at a time, and no other key than its own."""

import json
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest

import xglmm
from tests.object_store import ObjectStore
from tests.stores import CHUNKS, SERIAL, claimed, dated, in_windows, put
from xglmm.io.cog import GeoTiff
from xglmm.scheduler import Scheduler
from xglmm.storage import checkpoint
from xglmm.storage import claim as claims
from xglmm.storage.claim import Claim, is_alive, this_process
from xglmm.storage.draft import Draft, write_group
from xglmm.storage.location import Location, redact
from xglmm.storage.scratch import Scratch

WRITERS = {
    "out.zarr": lambda place, scheduler: claimed(place, True, scheduler=scheduler),
    "out.tif": lambda place, scheduler: GeoTiff.claimed(place, True, "store"),
    "state": checkpoint.claimed,
}
FAR_AWAY = "elsewhere-12-34"


@pytest.fixture
def short_lease(monkeypatch):
    monkeypatch.setattr(claims, "LEASE_SECONDS", 0.3)


@pytest.fixture(scope="module")
def dead_process():
    code = "from xglmm.storage.claim import this_process; print(this_process())"
    return subprocess.check_output([sys.executable, "-c", code], text=True).strip()


def leave_claim(folder, process, renewed=0):
    said = {"host": "node7", "process": 12, "held": True, "renewed": renewed}
    Location.of(folder / f"claim-{process}.0").write(json.dumps(said).encode())


@pytest.mark.parametrize("name", WRITERS)
def test_a_second_writer_is_refused_by_name(tmp_path, name):
    place = Location.of(tmp_path / name)
    refusal = pytest.raises(FileExistsError, match=rf"{name} is being written by .*process \d+ on")
    with WRITERS[name](place, SERIAL), refusal, WRITERS[name](place, SERIAL):
        pass
    assert not list(tmp_path.iterdir())


def test_of_writers_that_start_together_one_gets_the_claim(tmp_path):
    place, start, end = Location.of(tmp_path / "out"), threading.Barrier(4), threading.Barrier(4)

    def contend(_):
        start.wait()
        try:
            with Claim.held(place, place.with_suffix(".claims"), "store"):
                end.wait(20)
                return True
        except FileExistsError:
            end.wait(20)
            return False

    with ThreadPoolExecutor(4) as pool:
        assert [sum(pool.map(contend, range(4))) for _ in range(5)] == [1] * 5


def test_a_dead_writer_blocks_nothing_and_its_files_go(tmp_path, dead_process, monkeypatch):
    monkeypatch.setattr(claims, "LEASE_SECONDS", 1e6)
    assert (is_alive(this_process()), is_alive(dead_process)) == (True, False)
    leave_claim(tmp_path / "out.tif.xglmm-partial", dead_process)
    (tmp_path / "out.tif.xglmm-partial/plain.tif").write_text("half")
    (tmp_path / f"out.tif.xglmm-scratch-{dead_process}").mkdir()
    dated(1).glmm.to_geotiff(tmp_path / "out.tif")
    assert [path.name for path in tmp_path.iterdir()] == ["out.tif"]


def test_only_the_scratch_of_the_dead_is_removed(tmp_path, dead_process):
    for process in (dead_process, this_process(), FAR_AWAY):
        (tmp_path / f"xglmm-scratch-{process}.0").mkdir()
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        Scratch.find(SERIAL, [])
    left = {path.name for path in tmp_path.iterdir()}
    assert left == {f"xglmm-scratch-{process}.0" for process in (this_process(), FAR_AWAY)}


def test_a_claim_from_another_machine_counts_while_it_is_renewed(tmp_path, monkeypatch):
    folder, place = tmp_path / "out.zarr.xglmm-partial", Location.of(tmp_path / "out.zarr")
    leave_claim(folder, FAR_AWAY)
    with monkeypatch.context() as patch:
        patch.setattr(claims.time, "sleep", lambda _: leave_claim(folder, FAR_AWAY, renewed=1))
        with pytest.raises(FileExistsError, match="process 12 on node7"):
            in_windows(place, dated(1))
    monkeypatch.setattr(claims, "LEASE_SECONDS", 0.1)
    in_windows(place, dated(1))
    assert [path.name for path in tmp_path.iterdir()] == ["out.zarr"]


def test_a_holder_renews_its_claim(tmp_path, short_lease):
    with Claim.held(Location.of(tmp_path), Location.of(tmp_path / "claims"), "store") as claim:
        first = claim.file.read()
        assert any(time.sleep(0.02) or claim.file.read() != first for _ in range(1000))


def test_a_writer_that_was_taken_for_dead_does_not_commit(tmp_path):
    place = Location.of(tmp_path / "out.zarr")
    with claimed(place, overwrite=True) as stalled:
        next(tmp_path.glob("*/claim-*")).unlink()
        in_windows(place, dated(1))
        with pytest.raises(OSError, match="lost its claim"):
            write_group(stalled, dated(2))
    assert xglmm.open_result(place.url)["scene"].item() == "day 1"


def test_a_task_that_outlives_its_run_leaves_nothing():
    place, result = Location.of("objects://late/out.zarr"), dated(1)
    claim = claimed(place)
    writer = Draft(claim.__enter__(), result, CHUNKS, "run").writer

    def values():
        yield "quality", result["quality"].values
        claim.__exit__(None, None, None)
        yield "abundances", result["abundances"].values

    with pytest.raises(OSError, match="is gone"):
        writer.put("all", {}, values(), None)
    with pytest.raises(OSError, match="is gone"):
        put(writer, result, "all", {})
    assert not [key for key in ObjectStore.objects if key.startswith("late/")]


@pytest.mark.parametrize("step", ["rmdir", "unlink"])
def test_a_task_that_outlives_its_run_does_not_stop_the_next(step, tmp_path, monkeypatch):
    """It adds a file to a folder that is about to go, or takes away one that was listed."""
    place, first, second = Location.of(tmp_path / "out.zarr"), dated(1), dated(2)
    with claimed(place) as store:
        writer = Draft(store, first, CHUNKS, "first").writer
        put(writer, first, "all", {})
    remove, met = getattr(os, step), []

    def just_after_the_task(name, *, dir_fd=None):
        if dir_fd is not None and not met:
            met.append(name)
            if step == "rmdir":
                os.close(os.open(f"{name}/late", os.O_CREAT, dir_fd=dir_fd))
            else:
                remove(name, dir_fd=dir_fd)
        remove(name, dir_fd=dir_fd)

    monkeypatch.setattr(os, step, just_after_the_task)
    with claimed(place) as store:
        draft = Draft(store, second, CHUNKS, "second")
        assert met
        assert [key.rpartition("/")[2] for key in writer.draft.files()] in ([], ["late"])
        put(draft.writer, second, "all", {})
        assert draft.commit()["abundances"].equals(second["abundances"])
    assert os.listdir(tmp_path) == ["out.zarr"]


@pytest.mark.parametrize("name", ["out.zarr", "state"])
def test_the_workers_access_is_tried_first(name, monkeypatch):
    """The workers are played by this process, with what they would find."""

    def refuse():
        raise PermissionError("Access Denied")

    for change, error, message in [
        (("before_change", staticmethod(refuse)), PermissionError, "cannot write .*Access Denied"),
        (("objects", {}), ValueError, "cannot see"),
    ]:

        def everywhere(_, function, change=change):
            with monkeypatch.context() as patch:
                patch.setattr(ObjectStore, *change)
                return [True, function()]

        monkeypatch.setattr(Scheduler, "everywhere", everywhere)
        place = Location.of(f"objects://workers/{name}")
        with pytest.raises(error, match=f"The workers {message}"), WRITERS[name](place, SERIAL):
            pass
        assert not Location.of("objects://workers").files()


def test_an_azure_container_is_no_secret():
    raw, out = (f"abfs://{name}@account.dfs.core.windows.net/a.zarr" for name in ("raw", "out"))
    assert redact(f"{raw}?sig=secret") == raw
    assert not Location.of(out).contains(Location.of(raw))
    assert redact("sftp://me:secret@host/a") == "sftp://host/a"
    assert redact("https://token@host/a?secret") == "https://host/a"


def test_hidden_files_outlast_a_replacement(tmp_path):
    place = Location.of(tmp_path / "out.zarr")
    in_windows(place, dated(1), zarr_format=2)
    (place / ".notes").write(b"mine")
    in_windows(place, dated(2), overwrite=True)
    assert [name for name in place.children() if name.startswith(".")] == [".notes"]
