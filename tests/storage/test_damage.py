"""What is lost or spoilt after it was written is noticed when it is read."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.stores import SERIAL, dated, in_windows
from tests.windowed import model_of
from xglmm.cli import main
from xglmm.storage import checkpoint
from xglmm.storage.location import Location


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


DAMAGE = pytest.mark.parametrize(
    "damage",
    [
        pytest.param(lambda path: path.unlink(), id="lost"),
        pytest.param(lambda path: path.write_bytes(bytes(path.stat().st_size)), id="zeroed"),
        pytest.param(lambda path: path.write_bytes(path.read_bytes()[:-3]), id="cut"),
        pytest.param(flip_a_bit, id="flipped"),
    ],
)


def verify(path, capsys):
    """The exit status, and what was said."""
    try:
        main(["info", str(path), "--verify"])
    except SystemExit as ended:
        return ended.code, capsys.readouterr().err
    return 0, capsys.readouterr().out


@pytest.fixture
def store(tmp_path):
    in_windows(Location.of(tmp_path / "out.zarr"), dated(1, 2))
    return tmp_path / "out.zarr"


@DAMAGE
def test_a_chunk_of_a_result(store, damage, capsys):
    damage(store / "abundances/c/1/1/0/0")
    abundances = xglmm.open_result(store)["abundances"]
    xr.testing.assert_equal(abundances[0], dated(1, 2)["abundances"][0])
    with pytest.raises(OSError, match=r"out\.zarr is damaged: abundances/c/1/1/0/0 .*overwrite="):
        abundances.compute()
    status, said = verify(store, capsys)
    assert status == 1
    assert "abundances/c/1/1/0/0" in said
    in_windows(Location.of(store), dated(1, 2), overwrite=True)
    assert "each as it was written" in verify(store, capsys)[1]


@pytest.mark.parametrize("key", ["zarr.json", "quality/zarr.json", "quality/xglmm-checksums"])
def test_the_metadata_of_a_result(store, key, capsys):
    (store / key).write_bytes((store / key).read_bytes()[:20])
    status, said = verify(store, capsys)
    assert status == 1
    assert "out.zarr is damaged" in said


def test_a_chunk_where_a_window_had_no_data(store, capsys):
    (store / "quality/c/0/0").mkdir()
    (store / "quality/c/0/0/0").write_bytes((store / "quality/c/0/1/0").read_bytes())
    assert "quality/c/0/0/0 is not as it was written" in verify(store, capsys)[1]


def test_plain_xarray_notices_a_spoilt_chunk_too(store):
    flip_a_bit(store / "abundances/c/1/1/0/0")
    with pytest.raises(RuntimeError, match="Zstd"):
        xr.open_zarr(store).load()


def test_an_open_result_never_reads_its_replacement(store):
    opened = xglmm.open_result(store)
    in_windows(Location.of(store), dated(3, 4), overwrite=True)
    with pytest.raises(OSError, match="has changed since it was opened"):
        opened.load()


@DAMAGE
@pytest.mark.parametrize("key", ["iteration-1/abundances/c/1/0", "learnt/noise/c/0", "zarr.json"])
def test_a_checkpoint(tmp_path, damage, key, capsys):
    root, state = Location.of(tmp_path / "state"), {"abundances": da.ones((2, 9), chunks=(1, 9))}

    def resume():
        saved = checkpoint.Checkpoint.open(root, 0, {"cube": "a"}, SERIAL, {"noise": np.ones(9)})
        if saved.history():
            saved.read(like=state)["abundances"].compute()
        return saved

    resume().save(state, [{"objective": 1.0}])
    assert verify(root.url, capsys)[0] == 0
    damage(tmp_path / "state/slice-0" / key)
    with pytest.raises(OSError, match=r"state/slice-0\S* is damaged.*Delete the checkpoint"):
        resume()
    assert verify(root.url, capsys)[0] == 1


def test_info_describes_and_verifies_a_model(tmp_path, capsys):
    model_of("bayes").save(tmp_path / "model.zarr")
    status, said = verify(tmp_path / "model.zarr", capsys)
    assert status == 0
    assert all(text in said for text in ("bayes", "'material 1'", "max_iter = 3", "chunks"))


def test_only_xglmms_stores_can_be_verified(tmp_path, capsys):
    dated(1).to_zarr(tmp_path / "other.zarr", zarr_format=2)
    assert "no checksums" in verify(tmp_path / "other.zarr", capsys)[1]
