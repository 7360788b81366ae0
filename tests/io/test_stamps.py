import os

import numpy as np
import pytest
import xarray as xr

from xglmm.storage.identity import Stamp
from xglmm.storage.location import Location, locate


def rewrite(path):
    """At the same size. The time is moved on, for a file system whose clock is coarse."""
    later = path.stat().st_mtime + 1
    path.write_bytes(path.read_bytes()[::-1])
    os.utime(path, (later, later))


def assert_noticed(source, change, name):
    stamp = Stamp.of(source)
    stamp.check()
    assert Stamp.of(source).digest == stamp.digest
    change()
    with pytest.raises(
        OSError, match=f"has changed since it was opened.*{name}|{name} has changed"
    ):
        stamp.check()
    assert Stamp.of(source).digest != stamp.digest


def test_a_file_a_list_and_the_data_beside_a_header(tmp_path):
    for name in ("a.tif", "b.tif", "s.hdr", "s.img"):
        (tmp_path / name).write_text("12")
    assert_noticed(tmp_path / "a.tif", lambda: rewrite(tmp_path / "a.tif"), "a.tif")
    assert_noticed(str(tmp_path / "s.hdr"), lambda: rewrite(tmp_path / "s.img"), "s.img")
    assert_noticed([tmp_path / "a.tif", tmp_path / "b.tif"], (tmp_path / "b.tif").unlink, "b.tif")


@pytest.mark.parametrize(("zarr_format", "chunk"), [(2, "cube/2.1"), (3, "cube/c/2/1")])
def test_a_chunk_of_a_zarr_store(tmp_path, zarr_format, chunk):
    cube = xr.Dataset({"cube": (("y", "x"), np.ones((4, 4)))}).chunk(1)
    cube.to_zarr(tmp_path, zarr_format=zarr_format, consolidated=False)
    assert_noticed(tmp_path, lambda: rewrite(tmp_path / chunk), chunk)


def test_logs_and_outputs_in_a_products_folder_do_not_count(tmp_path):
    (tmp_path / "state").mkdir()
    for name in ("B02.TIF", "job.out", "state/a.bin"):
        (tmp_path / name).write_text("12")
    (tmp_path / "state/zarr.json").write_text('{"xglmm_checkpoint_version": 2}')
    stamp = Stamp.of(tmp_path)
    rewrite(tmp_path / "job.out")
    rewrite(tmp_path / "state/a.bin")
    stamp.check()
    assert_noticed(tmp_path, lambda: rewrite(tmp_path / "B02.TIF"), "B02.TIF")


def test_an_object_is_looked_at_with_the_options_that_opened_it(bucket_options):
    place = Location.of("s3://bucket/stamped.tif", bucket_options)
    place.write(b"12")
    locate(place.url, bucket_options)
    assert_noticed(place.url, lambda: place.write(b"21"), "stamped.tif")
    assert bucket_options["secret"] not in repr(Stamp.of(place.url))


@pytest.mark.parametrize("source", [None, [], "absent.tif", "unknown://a", [None, 3]])
def test_what_cannot_be_looked_at_passes(source):
    stamp = Stamp.of(source, {"option": 1})
    stamp.check()
    assert stamp.digest == Stamp.of(source, {"option": 1}).digest
