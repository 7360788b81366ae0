import numpy as np
import pytest
import xarray as xr
from xglmm.storage.models import is_model, load_model, save_model

import tests.object_store  # noqa: F401
import xglmm
from tests.stores import dated, in_windows
from xglmm.storage.location import Location
from xglmm.storage.reading import is_result

MODEL = xr.Dataset(
    {
        "endmembers": (("band", "endmember"), [[0.1, np.nan], [1 / 3, 0.4]], {"units": "1"}),
        "weights": ("row", np.arange(3, dtype="f4")),
        "nothing": ("none", np.empty(0)),
        "scale": 0,
    },
    {"endmember": ["soil", "草"], "good_band": ("band", [True, False])},
    {"settings": {"tol": None, "periodic": False, "ranges": [[1, np.inf]]}, "method": "bayes"},
)


def test_a_model_reads_back_identical(tmp_path):
    for place in (Location.of(tmp_path / "m"), Location.of("objects://models/m")):
        assert not is_model(place)
        save_model(MODEL * 2, place, overwrite=False)
        with pytest.raises(FileExistsError, match="holds a model already"):
            save_model(MODEL, place, overwrite=False)
        save_model(MODEL, place, overwrite=True)
        assert is_model(place)
        assert not is_result(place)
        loaded = load_model(place)
        place.remove()
        xr.testing.assert_identical(loaded, MODEL)
        assert all(loaded[name].dtype == MODEL[name].dtype for name in MODEL.variables)


def test_a_model_and_a_result_are_not_taken_for_each_other(tmp_path):
    model, result = Location.of(tmp_path / "model"), Location.of(tmp_path / "result")
    save_model(MODEL, model, overwrite=False)
    in_windows(result, dated(1))
    with pytest.raises(ValueError, match="is an xglmm result, not a model"):
        load_model(result)
    with pytest.raises(ValueError, match="is an xglmm model, not a result"):
        xglmm.open_result(model.url)
    with pytest.raises(FileExistsError, match="never replaced"):
        save_model(MODEL, result, overwrite=True)
    with pytest.raises(FileExistsError, match="never replaced"):
        in_windows(model, dated(1), overwrite=True)


def test_a_damaged_model_does_not_load(tmp_path):
    save_model(MODEL, Location.of(tmp_path / "model"), overwrite=False)
    (tmp_path / "model/endmembers/c/0/0").unlink()
    with pytest.raises(OSError, match=r"model is damaged: endmembers/c/0/0 is missing\. Fit"):
        load_model(Location.of(tmp_path / "model"))
