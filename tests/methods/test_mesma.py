import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.literal_mesma import literal_mesma
from tests.minerals import minerals, mixed
from xglmm.kernels.screen import Flag

CLASSES = list("aabbbcd")
SPECTRA = minerals(7, 24)
LIBRARY = SPECTRA.assign_coords(endmember=CLASSES)
LIGHT = np.random.default_rng(0).uniform(0.5, 0.95, (6, 7, 1)).astype(np.float32)
CUBE = LIGHT * mixed(SPECTRA, (6, 7), noise=0.002, concentration=0.15)[0]
CUBE[0, 0] = CUBE[1, 1, 3:8] = np.nan
CUBE[2, 2] *= 0.1


@pytest.fixture(scope="module")
def result():
    return CUBE.glmm.unmix(LIBRARY, method="mesma").compute()


def test_every_output_is_that_of_a_literal_search(result):
    for y, x in np.ndindex(6, 7):
        pixel, found = CUBE.values[y, x].astype(float), result.isel(y=y, x=x)
        limits = -0.05, 1.05, 0, 0.8, 0.025, 0.007
        model, fractions, rmse = literal_mesma(pixel, SPECTRA.values, CLASSES, *limits)
        assert found["member"].dropna("endmember").values.tolist() == list(model)
        if not model:
            assert found["abundances"].isnull().all()
            continue
        abundances = found["abundances"].sel(endmember=[CLASSES[member] for member in model])
        np.testing.assert_allclose(abundances, fractions.clip(0) / fractions.clip(0).sum(), 1e-4)
        np.testing.assert_allclose(
            [found["shade"], found["rmse"]], [1 - sum(fractions), rmse], 1e-3
        )
        local = found["local_endmembers"].sel(endmember=abundances["endmember"])
        np.testing.assert_allclose(local, SPECTRA.values[:, model] * sum(fractions), 1e-4)


def test_a_pixel_that_no_model_fits_is_flagged(result):
    unmodelled = result["shade"].isnull().values & CUBE.notnull().any("band").values
    assert unmodelled[2, 2]
    assert (result["quality"].values[unmodelled] & Flag.NOT_EXPLAINED).all()
    assert result["quality"][0, 0] == Flag.NO_DATA
    with pytest.warns(xglmm.UnmixingWarning, match="not explained"):
        strict = CUBE.glmm.unmix(LIBRARY, method="mesma", max_shade=0.01).compute()
    flagged = strict["quality"].values[1:] & Flag.NOT_EXPLAINED > 0
    np.testing.assert_array_equal(flagged, strict["shade"][1:].isnull())


def test_the_default_limits_follow_the_cubes_units(result):
    scaled = (1e4 * CUBE).glmm.unmix(1e4 * LIBRARY, method="mesma")
    assert scaled.attrs["max_rmse"] == 250
    xr.testing.assert_equal(scaled["member"], result["member"])


def test_a_saved_model_predicts_the_same_into_a_store(result, tmp_path):
    xglmm.fit(CUBE, LIBRARY, method="mesma").save(tmp_path / "model.zarr")
    model = xglmm.open_model(tmp_path / "model.zarr")
    stored = model.predict(CUBE.chunk(y=2, band=10), store=tmp_path / "out.zarr")
    for name in ("abundances", "shade", "member", "quality"):
        np.testing.assert_allclose(stored[name], result[name], rtol=1e-5)


def test_it_takes_more_classes_than_bands():
    library = minerals(9, 6)
    cube = 0.8 * mixed(library[:, [2, 7]], (3, 3), noise=0, concentration=5)[0]
    found = cube.glmm.unmix(library, method="mesma", max_classes=2, min_gain=1e-4)
    assert np.flatnonzero(found["abundances"].sum(("y", "x"))).tolist() == [2, 7]
    np.testing.assert_allclose(found["shade"], 0.2, rtol=1e-4)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"max_classes": 4}, "1, 2 or 3"),
        ({"min_shade": 0.9}, "must be under max_shade"),
        ({"max_shade": 1}, "nothing but shade"),
        ({"min_fraction": -np.inf}, "must be finite"),
    ],
)
def test_bad_limits(settings, words):
    with pytest.raises(ValueError, match=words):
        CUBE.glmm.unmix(LIBRARY, method="mesma", **settings)
