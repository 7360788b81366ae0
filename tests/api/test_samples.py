"""Spectra with no y and x."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xglmm
from tests.windowed import BRIEF, CUBE, LIBRARY, model_of

VALUES, WAVELENGTHS = CUBE.values.reshape(-1, 12), CUBE["wavelength"].values
POINTS = xr.DataArray(VALUES, {"wavelength": CUBE["wavelength"].variable}, ("point", "band"))
POINTS = POINTS.assign_coords(point=[f"plot {n}" for n in range(120)], x=("point", range(120)))
TIMES = pd.date_range("2024", periods=120)
FRAME = pd.DataFrame(VALUES, columns=WAVELENGTHS).assign(site="a", x=1.5, y=2.5, depth=7.0)
BARE = POINTS.drop_vars(["point", "x"])
FORMS = {
    "points": (POINTS, ("point",)),
    "bands first": (POINTS.T.chunk(point=50, band=5), ("point",)),
    "series": (BARE.rename(point="time").assign_coords(time=TIMES), ("time",)),
    "series at points": (
        xr.DataArray(VALUES.reshape(4, 30, 12), BARE.coords, ("time", "point", "band")),
        ("time", "point"),
    ),
    "stacked": (CUBE.stack(pixel=("y", "x")), ("pixel",)),
    "transect": (BARE.rename(point="x").assign_coords(x=np.arange(120.0)), ("x",)),
    "library": (POINTS.rename(point="endmember").T, ("sample",)),
    "dataset": (POINTS.to_dataset(name="reflectance"), ("point",)),
    "frame": (FRAME, ("sample",)),
    "frame of dates": (FRAME.set_index(TIMES.rename("date")), ("date",)),
    "frame of two levels": (FRAME.set_index(["site", TIMES.rename("date")]), ("sample",)),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_result_has_the_dimensions_of_the_input(form, tmp_path):
    samples, dims = FORMS[form]
    expected = xglmm.unmix(CUBE, LIBRARY, method="fcls")["abundances"].values.reshape(-1, 3)
    eager = xglmm.unmix(samples, LIBRARY, method="fcls", store=tmp_path / "a.zarr")
    model = xglmm.fit(samples, LIBRARY, method="fcls")
    model.predict(samples, store=tmp_path / "b.zarr", window=7)
    stored = [xglmm.open_result(tmp_path / name) for name in ("a.zarr", "b.zarr")]
    for result in (eager, model.predict(samples), *stored):
        assert result["abundances"].dims == (*dims, "endmember")
        assert result["quality"].dims == dims
        np.testing.assert_allclose(result["abundances"].values.reshape(-1, 3), expected, atol=1e-6)
    np.testing.assert_allclose(eager.glmm.areas()["share"], expected.mean(axis=0), atol=1e-6)


@pytest.mark.parametrize("method", ["glmm", "elmm", "plmm", "bayes", "scls"])
def test_their_order_changes_nothing(method):
    order = np.random.default_rng(0).permutation(120)
    result = xglmm.unmix(POINTS, LIBRARY, method=method, **BRIEF)
    shuffled = xglmm.unmix(POINTS[order], LIBRARY, method=method, **BRIEF)
    xr.testing.assert_allclose(shuffled["abundances"], result["abundances"][order], atol=1e-5)


@pytest.mark.parametrize("method", ["glmm", "bayes", "fcls"])
def test_one_spectrum_gets_what_it_would_among_others(method, tmp_path):
    among = model_of(method).predict(POINTS)["abundances"][7]
    for one in (CUBE[0, 7], pd.Series(VALUES[7], WAVELENGTHS)):
        np.testing.assert_allclose(model_of(method).predict(one)["abundances"], among, atol=1e-5)
    xglmm.unmix(CUBE[0, 7], LIBRARY, method=method, store=tmp_path / "a.zarr", **BRIEF)
    alone = xglmm.open_result(tmp_path / "a.zarr")["abundances"]
    assert alone.dims == ("endmember",)
    np.testing.assert_allclose(alone, among, atol=0.1)


def test_labels_ride_along_and_a_mask_leaves_samples_out():
    mask = FRAME.index == 3
    result = xglmm.unmix(FRAME, LIBRARY, method="fcls", mask=pd.Series(mask))
    np.testing.assert_array_equal(result["rmse"].isnull(), mask)
    assert {"site", "x", "y", "depth"} <= set(result["abundances"].coords)


def test_what_needs_an_image_is_refused(tmp_path):
    with pytest.raises(ValueError, match="ties neighbours together"):
        xglmm.unmix(POINTS, LIBRARY, lambda_a=0.1)
    with pytest.raises(ValueError, match="no GeoTIFF"):
        xglmm.unmix(POINTS, LIBRARY, store=tmp_path / "out.tif")
    with pytest.raises(ValueError, match="Found no bands"):
        xglmm.unmix(FRAME[["site", "x", "y"]], LIBRARY)
    with pytest.raises(ValueError, match="empty"):
        xglmm.unmix(FRAME[:0], LIBRARY)
