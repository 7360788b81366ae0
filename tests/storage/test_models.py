import json

import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.stores import dated, in_windows
from tests.windowed import CUBE, LIBRARY, model_of
from xglmm.storage.location import Location


@pytest.fixture
def saved(tmp_path):
    model_of("fcls").save(tmp_path / "model.zarr")
    return tmp_path / "model.zarr"


def test_a_model_reads_back_identical(tmp_path):
    library = LIBRARY.assign_coords(endmember=["soil", "a/b", "草"])
    model = xglmm.fit(CUBE, library, exclude_wavelengths=(2300, np.inf), max_iter=2, tol=0)
    model_of("fcls").save(tmp_path / "model")
    with pytest.raises(FileExistsError, match="holds a model already"):
        model.save(tmp_path / "model")
    model.save(tmp_path / "model", overwrite=True)
    loaded = xglmm.open_model(tmp_path / "model")
    xr.testing.assert_equal(loaded.endmembers, model.endmembers)
    xr.testing.assert_identical(loaded.predict(CUBE), model.predict(CUBE))


def test_a_model_and_a_result_are_not_taken_for_each_other(tmp_path, saved):
    in_windows(Location.of(tmp_path / "result"), dated(1))
    with pytest.raises(ValueError, match="is an xglmm result, not a model"):
        xglmm.open_model(tmp_path / "result")
    with pytest.raises(ValueError, match="is an xglmm model, not a result"):
        xglmm.open_result(saved)
    with pytest.raises(FileExistsError, match="never replaced"):
        model_of("fcls").save(tmp_path / "result", overwrite=True)
    with pytest.raises(FileExistsError, match="never replaced"):
        in_windows(Location.of(saved), dated(1), overwrite=True)


def test_a_model_that_has_lost_a_chunk_does_not_load(saved):
    (saved / "endmembers/c/0/0").unlink()
    with pytest.raises(OSError, match=r"zarr is damaged: endmembers/c/0/0 is missing\. Fit"):
        xglmm.open_model(saved)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ('"fcls"', '"scls"'),
        ('"halo"', '"hald"'),
        ('"made"', '"mode"'),
        ('"model_id"', '"id"'),
        ("{", ""),
    ],
)
def test_a_model_is_checked_against_its_id(saved, before, after):
    document = json.loads((saved / "zarr.json").read_text())
    attributes = document["attributes"]
    assert before in attributes["xglmm_model"]
    attributes["xglmm_model"] = attributes["xglmm_model"].replace(before, after)
    (saved / "zarr.json").write_text(json.dumps(document))
    with pytest.raises(OSError, match=r"model\.zarr is damaged"):
        xglmm.open_model(saved)
