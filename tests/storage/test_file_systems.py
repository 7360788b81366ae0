"""Storage behaves alike on every file system.

adlfs and gcsfs themselves are tried too, if these give the 127.0.0.1:PORT of an emulator:

    XGLMM_TEST_AZURE   AZURITE_ACCOUNTS=dummy:ZHVtbXk= azurite-blob --blobHost 127.0.0.1
                           --disableTelemetry --inMemoryPersistence --skipApiVersionCheck
    XGLMM_TEST_GCS     gcp-storage-emulator start --host 127.0.0.1 --in-memory

The latter drops a carriage return from the end of a file. No chunk here ends in one; if a change of
the data makes one do so, xglmm rightly finds it damaged.
"""

import json
import os
import re
import sys
import uuid
from functools import partial
from pathlib import Path
from unittest import mock

import dask
import fsspec
import numpy as np
import pytest
import rasterio
import xarray as xr

import xglmm
from tests.object_store import LikeAdlfs, ServiceError
from tests.scenes import georeferenced, random_scene
from tests.windowed import KilledError, solving
from xglmm.engine.admm import AStep
from xglmm.storage import location
from xglmm.storage.destination import Destination
from xglmm.storage.identity import Identity, origins_of
from xglmm.storage.location import Location

STAND_INS = ["likeadlfs", "likegcsfs", "likedatalake"]
VARIABLES = {"abfs": "XGLMM_TEST_AZURE", "gs": "XGLMM_TEST_GCS"}
EMULATED = [protocol for protocol, name in VARIABLES.items() if os.environ.get(name)]
REMOTE = ["s3", *STAND_INS, *EMULATED]
remote_only = pytest.mark.parametrize("bucket", REMOTE, indirect=True)

SCENE = random_scene(8, 4, bands=4, count=2)
# Each coordinate is an array more, and so some requests more.
CUBE, LIBRARY = SCENE["cube"].drop_vars(["y", "x"]), SCENE["endmembers"]
MODEL = xglmm.fit(CUBE, LIBRARY, method="fcls")


def emulator_options(protocol):
    address = os.environ[VARIABLES[protocol]]
    if not re.fullmatch(r"127\.0\.0\.1:\d+", address):
        pytest.fail(f"{VARIABLES[protocol]} must be 127.0.0.1:PORT")
    if protocol == "gs":
        return {"token": "anon", "project": "dummy", "endpoint_url": f"http://{address}"}
    account = "DefaultEndpointsProtocol=http;AccountName=dummy;AccountKey=ZHVtbXk="
    return {"connection_string": f"{account};BlobEndpoint=http://{address}/dummy"}


class Bucket:
    """A new one, or a folder on the disk. It is filled and looked at without `Location`."""

    def __init__(self, protocol, options, parent=""):
        self.protocol, self.options = protocol, options
        self.path = f"{parent}b{uuid.uuid4().hex[:12]}"
        # Another client than xglmm's, as a worker's is: a further option makes it so.
        self.system = fsspec.filesystem(protocol, use_listings_cache=False, max_paths=1, **options)
        self.system.mkdir(self.path)

    def url(self, key=""):
        return f"{self.protocol}://{self.path}/{key}"

    def __truediv__(self, key):
        return Location.of(self.url(key), self.options)

    def put(self, *keys, content=b"mine"):
        """A key that ends in a slash is a folder, as a console makes it."""
        for key in keys:
            if self.protocol == "file":
                os.makedirs(os.path.dirname(f"{self.path}/{key}"), exist_ok=True)
            if self.protocol != "file" or key[-1] != "/":
                self.system.pipe_file(f"{self.path}/{key}", b"" if key[-1] == "/" else content)

    def get(self, key):
        return self.system.cat_file(f"{self.path}/{key}")

    def leaves(self):
        """Each file, and each empty folder with a slash after it."""
        assert self.system.exists(self.path)
        found = self.system.find(self.path, withdirs=True, detail=True)
        names = {
            name.rstrip("/") + "/" * (one["type"] == "directory" or not one["size"])
            for name, one in found.items()
        }
        full = {name[: slash.end()] for name in names for slash in re.finditer("/(?=.)", name)}
        return {name.removeprefix(f"{self.path}/") for name in names - full} - {""}

    def assert_holds_only(self, *names):
        leaves = self.leaves()
        assert {leaf.partition("/")[0] for leaf in leaves} == set(names)
        assert not [leaf for leaf in leaves if leaf[-1] == "/" or ".xglmm-" in leaf]

    def storing(self, key):
        return {"store": self.url(key), "storage_options": self.options, "variables": "abundances"}

    def result(self, key):
        return xglmm.open_result(self.url(key), storage_options=self.options)


@pytest.fixture(params=["file", *REMOTE])
def bucket(request, tmp_path):
    if request.param == "s3":
        return Bucket("s3", request.getfixturevalue("bucket_options"))
    if request.param in EMULATED:
        return Bucket(request.param, emulator_options(request.param))
    return Bucket(request.param, {}, f"{tmp_path}/" if request.param == "file" else "")


def test_what_is_at_a_path(bucket):
    bucket.put("out/a", "out/deep/b", "out1/c", "file", "file1")
    for key, exists, children, files, content in [
        ("out", True, ["a", "deep"], {"a": 4, "deep/b": 4}, None),
        ("file", True, ["file"], {}, b"mine"),
        ("ou", False, [], {}, None),
        ("absent/deep", False, [], {}, None),
    ]:
        place = bucket / key
        assert (place.exists(), place.children()) == (exists, children)
        assert (place.files(), place.read()) == (files, content)
    assert (bucket / "file/below").read() is None
    assert (bucket / "").children() == ["file", "file1", "out", "out1"]
    assert set((bucket / "").files()) == bucket.leaves()
    bucket.put("out/late")
    assert "late" in (bucket / "out").children()


def test_files_are_written_copied_and_taken(bucket, tmp_path):
    for content in (b"", b"first", b"2nd"):
        (bucket / "new/a b").write(content)
        (bucket / "other/草%41").copy_from(bucket / "new/a b")
        (tmp_path / "local").write_bytes(content)
        (bucket / "taken").take_file(tmp_path / "local")
        for key in ("new/a b", "other/草%41", "taken"):
            assert bucket.get(key) == (bucket / key).read() == content
    with pytest.raises(FileNotFoundError, match="copy cannot be written"):
        (bucket / "copy").copy_from(bucket / "absent")
    bucket.assert_holds_only("new", "other", "taken")


def test_only_what_is_named_is_removed(bucket):
    # adlfs cannot write a name with brackets straight below a container.
    kept = {"out1/a", "in/a1/key", "in/a[1]x/key", "in/axb/key", "file1"}
    bucket.put(*kept, "out/a", "out/deep/er/b", "in/a[1]/key", "in/a*/key", "in/a?b/key", "file")
    (bucket / "").remove_children(["out", "file", "ou", "absent/deep"])
    (bucket / "in").remove_children(["a[1]", "a*", "a?b"])
    (bucket / "absent").remove_file()
    for key in ("out1", "file1", "absent", ""):
        (bucket / key).remove_if_empty()
    assert bucket.leaves() == kept
    (bucket / "out1/a").remove_file()
    (bucket / "out1").remove_if_empty()
    assert not (bucket / "out1").exists()


def test_folders_that_a_console_made(bucket):
    bucket.put("empty/", "full/", "full/a", "full/deep/", "full/deep/b", "full/hollow/")
    empty, full = bucket / "empty", bucket / "full"
    assert (empty.exists(), empty.children(), empty.files()) == (True, [], {})
    assert full.children() == ["a", "deep", "hollow"]
    assert {key for key, size in full.files().items() if size} == {"a", "deep/b"}
    full.remove()
    assert bucket.leaves() == {"empty/"}


@remote_only
def test_a_bucket_is_never_removed(bucket):
    bucket.put("a", "deep/b")
    root = bucket / ""
    for remove in (root.remove, root.remove_if_empty, root.remove_file):
        remove()
        assert bucket.leaves() == set()


@remote_only
def test_a_mistyped_bucket_is_named_and_not_made(bucket):
    url = f"{bucket.protocol}://{bucket.path}x/out.zarr"
    with pytest.raises(FileNotFoundError, match=rf"^{url} cannot be written.*given for store"):
        MODEL.predict(CUBE, store=url, storage_options=bucket.options)
    with pytest.raises(FileNotFoundError, match=f"{url} does not exist"):
        xglmm.open_result(url, storage_options=bucket.options)
    assert not bucket.system.exists(f"{bucket.path}x")


def assert_abundances(stored, cube):
    expected = MODEL.predict(cube)["abundances"]
    np.testing.assert_allclose(stored["abundances"], expected, atol=1e-5)


def test_a_result_is_stored_kept_found_damaged_and_replaced(bucket):
    bucket.put("out/", "out1/mine")
    unmix = partial(xglmm.unmix, endmembers=LIBRARY, method="fcls", **bucket.storing("out"))
    unmix(CUBE, zarr_format=2)
    with pytest.raises(FileExistsError, match="holds a result already"):
        unmix(CUBE[::-1])
    with pytest.raises(FileExistsError, match="never replaced"):
        unmix(CUBE, store=bucket.url("out1"), overwrite=True)
    stored = bucket.result("out")
    assert_abundances(stored, CUBE)
    assert "dummy" not in str(stored.attrs)

    bucket.put("out/abundances/0.0.0", content=bucket.get("out/abundances/0.0.0")[::-1])
    with pytest.raises(OSError, match=r"out is damaged: abundances/0\.0\.0 is not as it was"):
        stored["abundances"].compute()

    unmix(CUBE[::-1], overwrite=True)
    assert_abundances(bucket.result("out"), CUBE[::-1])
    assert not [leaf for leaf in bucket.leaves() if "/.z" in leaf]
    bucket.assert_holds_only("out", "out1")


def dates(*days):
    """Of two windows. On day 3 the first has no data, and so no chunk."""
    cubes = [CUBE.roll(y=day).where((CUBE["y"] >= 4) | (day != 3)) for day in days]
    return xr.concat(cubes, "day").assign_coords(day=list(days))


def test_a_run_in_windows_is_resumed_and_appended_to(bucket):
    predict = partial(MODEL.predict, window=4, append_dim="day", **bucket.storing("out"))
    with dask.config.set(scheduler="sync"), solving(at_most=1), pytest.raises(KilledError):
        predict(dates(1))
    with pytest.raises(ValueError, match="incomplete"):
        bucket.result("out")
    with solving() as solved:
        predict(dates(1))
    assert len(solved) == 1
    predict(dates(4))
    predict(dates(3, 5))
    assert_abundances(bucket.result("out"), dates(1, 3, 4, 5))
    bucket.assert_holds_only("out")


def test_a_first_run_that_fails_leaves_only_the_folder_that_it_was_given(bucket, monkeypatch):
    monkeypatch.setattr(Destination, "commit", mock.Mock(side_effect=KilledError))
    bucket.put("given/")
    for key in ("given", "new"):
        with pytest.raises(KilledError):
            xglmm.unmix(CUBE, LIBRARY, method="fcls", **bucket.storing(key))
    assert bucket.leaves() == {"given/"}


def test_a_geotiff(bucket):
    cube = georeferenced(SCENE["cube"])
    predict = partial(MODEL.predict, store=bucket.url("out.tif"), storage_options=bucket.options)
    bucket.put("out.tif1")
    predict(cube)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        predict(cube)
    predict(cube[:5], overwrite=True)
    with rasterio.MemoryFile(bucket.get("out.tif")) as memory, memory.open() as file:
        assert_abundances({"abundances": np.moveaxis(file.read(), 0, -1)}, cube[:5])
    bucket.assert_holds_only("out.tif", "out.tif1")


def test_a_model_in_the_root_of_a_bucket(bucket):
    MODEL.save(bucket.url(), storage_options=bucket.options)
    if bucket.protocol != "s3":  # moto takes seconds over it
        MODEL.save(bucket.url(), storage_options=bucket.options, overwrite=True)
    opened = xglmm.open_model(bucket.url(), storage_options=bucket.options)
    xr.testing.assert_identical(opened.predict(CUBE), MODEL.predict(CUBE))
    arrays = json.loads(bucket.get("zarr.json"))["consolidated_metadata"]["metadata"]
    bucket.assert_holds_only("zarr.json", *arrays)


def test_a_checkpoint_resumes(bucket, monkeypatch):
    unmix = partial(xglmm.unmix, CUBE, LIBRARY, method="elmm", tol=0)
    unbroken, steps, step = unmix(max_iter=2), [], AStep.__call__
    monkeypatch.setattr(AStep, "__call__", lambda *a: steps.append(None) or step(*a))
    saving = {"checkpoint": bucket.url("state"), "storage_options": bucket.options}
    unmix(max_iter=1, **saving)
    xr.testing.assert_identical(unmix(max_iter=2, **saving), unbroken)
    assert len(steps) == 2
    assert not [leaf for leaf in bucket.leaves() if "iteration-1" in leaf]
    bucket.assert_holds_only("state")


@pytest.mark.parametrize(("name", "key"), [("in.tif", "in.tif"), ("in", "in/cube/c/0/0/0")])
def test_a_changed_input_is_noticed(bucket, tmp_path, name, key):
    if name == "in":
        CUBE.drop_vars("wavelength").to_zarr(tmp_path / name, consolidated=False)
    else:
        georeferenced(SCENE["cube"]).transpose("band", ...).rio.to_raster(tmp_path / name)
    for path in filter(Path.is_file, [tmp_path / name, *tmp_path.glob("in/**/*")]):
        bucket.put(path.relative_to(tmp_path).as_posix(), content=path.read_bytes())
    cube = xglmm.open_cube(
        bucket.url(name), storage_options=bucket.options, wavelengths=CUBE["wavelength"].values
    )
    np.testing.assert_array_equal(cube, CUBE)
    identity = Identity.of(origins_of(cube))
    bucket.put(f"{name}1")
    identity.check()
    bucket.put(key, content=bucket.get(key)[::-1])  # of the same size
    with pytest.raises(OSError, match=f"{name} has changed since it was opened"):
        identity.check()
    assert "dummy" not in repr(identity)


def test_a_file_system_without_buckets_has_room_beside_a_first_name():
    name = f"{uuid.uuid4().hex}.tif"
    MODEL.predict(georeferenced(SCENE["cube"]), store=f"memory://{name}")
    memory = fsspec.filesystem("memory")
    assert [path for path in memory.ls("/", detail=False) if name in path] == [f"/{name}"]
    memory.rm_file(name)


def test_a_copy_that_is_only_begun_is_waited_for(monkeypatch):
    """Azure may answer when the target is there but empty, and adlfs does not wait."""
    bucket, pending = Bucket("likeadlfs", {}), {}

    async def begin(_, path, content):
        LikeAdlfs.objects[path], pending[path] = b"", content

    bucket.put("source")
    monkeypatch.setattr(LikeAdlfs, "_pipe_file", begin)
    monkeypatch.setattr(location.time, "sleep", lambda _: LikeAdlfs.objects.update(pending))
    (bucket / "copy").copy_from(bucket / "source")
    assert bucket.get("copy") == b"mine"
    monkeypatch.setattr(location.time, "sleep", lambda _: None)
    with pytest.raises(TimeoutError, match="copy cannot be written: the copy was begun"):
        (bucket / "copy").copy_from(bucket / "source")


def test_a_refusal_in_a_clients_own_terms_is_explained(monkeypatch):
    def refuse():
        raise ServiceError(403, "This request is not authorized.")

    monkeypatch.setattr(LikeAdlfs, "before_change", staticmethod(refuse))
    with pytest.raises(PermissionError, match=r"/out cannot be written: This .* your right"):
        MODEL.predict(CUBE, **Bucket("likeadlfs", {}).storing("out"))


@pytest.mark.parametrize(
    ("protocol", "client", "extra"),
    [("s3", "s3fs", "s3"), ("abfss", "adlfs", "azure"), ("gs", "gcsfs", "gcs")],
)
def test_a_missing_client_is_asked_for(monkeypatch, protocol, client, extra):
    monkeypatch.setitem(sys.modules, client, None)
    monkeypatch.setattr(fsspec.core, "url_to_fs", None)  # so that no client can be made
    with pytest.raises(ImportError, match=rf"pip install {client} .*xglmm\[{extra}\]"):
        xglmm.open_result(f"{protocol}://bucket/out.zarr")


def answers(bucket):
    """What a client says of each kind of path, but for what differs from one run to the next."""

    def plain(answer):
        if isinstance(answer, dict) and "type" in answer:
            return plain(answer["name"]), answer["type"], answer["size"] or 0
        if isinstance(answer, dict):
            return {plain(key): plain(one) for key, one in answer.items()}
        if isinstance(answer, list):
            return sorted(map(plain, answer))
        return answer.removeprefix(bucket.path) if isinstance(answer, str) else answer

    system, found = bucket.system, {}
    bucket.put("file", "file1", "out/a", "out/deep/b", "out1/c", "empty/", "full/", "full/d")
    requests = {
        "find": partial(system.find, detail=True),
        "find all": partial(system.find, detail=True, withdirs=True),
        "ls": partial(system.ls, detail=True),
        **{name: getattr(system, name) for name in ("info", "exists", "isdir", "cat_file")},
        "cp_file": lambda path: system.cp_file(path, f"{bucket.path}/copy"),
        **{name: getattr(system, name) for name in ("rmdir", "rm_file")},
    }
    keys = ("/file", "/file/x", "/out", "/ou", "/empty", "/full", "x/in no bucket", "")
    for name, request in requests.items():
        for key in keys[:-1] if name in ("cat_file", "cp_file", "rmdir", "rm_file") else keys:
            try:
                found[name, key] = plain(request(bucket.path + key))
            except FileNotFoundError:
                found[name, key] = "absent"
    return found | {"left": bucket.leaves()}


if EMULATED:

    @pytest.mark.parametrize("protocol", EMULATED)
    def test_a_stand_in_answers_as_its_client_does(protocol):
        stand_in = Bucket({"abfs": "likeadlfs", "gs": "likegcsfs"}[protocol], {})
        assert answers(stand_in) == answers(Bucket(protocol, emulator_options(protocol)))
