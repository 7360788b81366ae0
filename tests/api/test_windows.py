"""Windows against the exact plans, on strips much longer than a window with its halo."""

from functools import cache

import dask
import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.cube_files import SCENE as SWATH
from tests.io.cubes.test_emit import reflectance  # noqa: F401
from tests.scenes import assert_same_abundances, random_scene
from tests.windowed import BRIEF, LIBRARY, cluster, dates, solving
from xglmm import UnmixingWarning

SPATIAL = ("glmm", "elmm", "plmm", "bayes")
SPECTRA = xglmm.synthetic.analytic_spectra(3, 12)
STRIP = xglmm.synthetic.dc1(SPECTRA, shape=(10, 200))["cube"].compute()
GAPPY = STRIP.copy()
GAPPY[2:7, 46:53] = GAPPY[:, 101] = GAPPY[::3, ::7] = GAPPY[5, 149, :4] = np.nan
WINDOW = 50


def assert_as_exact(cube, window=WINDOW, **options):
    """Returns the result in windows."""
    exact = xglmm.unmix(cube, SPECTRA, layout="fused", **options)
    with solving() as solved:
        cut = xglmm.unmix(cube, SPECTRA, window=window, **options)
    assert max(map(max, solved)) < max(cube.shape[:2]), "the halo spans the scene"
    assert_same_abundances(cut, exact, 2e-3)
    np.testing.assert_array_equal(cut["quality"], exact["quality"])
    np.testing.assert_allclose(cut["objective"], exact["objective"], rtol=0.1)
    return cut


@pytest.mark.parametrize("method", SPATIAL)
def test_windows_agree_with_the_whole_scene(method):
    cut = assert_as_exact(STRIP, method=method, tol=0.01 if method == "glmm" else None)
    assert (cut.attrs["layout"], cut.attrs["window"]) == ("windows", [10, WINDOW])
    weights = {n: 4 * cut.attrs[n] for n in ("lambda_a", "lambda_psi", "alpha") if n in cut.attrs}
    heavy = assert_as_exact(GAPPY, method=method, **weights, max_iter=6, tol=0)
    assert heavy.attrs["halo"] > 0


def test_without_its_halo_a_window_would_show(monkeypatch):
    monkeypatch.setattr("xglmm.methods.method.IterativeSolver.halo", lambda *_: 0)
    with pytest.raises(AssertionError, match="Not equal to tolerance"):
        assert_as_exact(STRIP, **BRIEF)


def test_the_halo_grows_with_the_weights():
    halos = [
        xglmm.fit(STRIP, SPECTRA, lambda_a=w, **BRIEF)._trained.replay.halo for w in (0.002, 0.1)
    ]
    assert halos[0] < halos[1]


@pytest.mark.parametrize(
    "options",
    [
        {"boundary": "periodic"},
        {"boundary": "periodic", "method": "bayes"},
        {"band_groups": 3, "norm": "l1", "exclude_wavelengths": (1000, 1300)},
        {"initial_scaling": 1.1},
        {"initial_scaling": np.linspace(0.8, 1.2, 2000).reshape(200, 10)},
        {"initial_abundances": np.random.default_rng(0).dirichlet([1, 1, 1], (200, 10))},
    ],
    ids=lambda options: "-".join(options),
)
def test_settings_hold_in_windows(options):
    upright = GAPPY.drop_vars(["y", "x"], errors="ignore").rename(y="x", x="y").transpose("y", ...)
    assert_as_exact(upright, **options, **BRIEF)


@pytest.mark.parametrize("method", ["glmm", "plmm", "bayes", "scls"])
def test_every_variable_is_as_from_the_exact_plan(method, tmp_path):
    options = {"method": method, "exclude_wavelengths": (1000, 1300), **BRIEF}
    exact = xglmm.unmix(GAPPY, SPECTRA, **options)
    xglmm.unmix(GAPPY, SPECTRA, window=100, store=tmp_path / "a.zarr", variables="all", **options)
    stored = xglmm.open_result(tmp_path / "a.zarr")
    assert set(stored.variables) == set(exact.variables)
    if method == "glmm":  # the factor of a band that is nearly black is all but undetermined
        stored, exact = (r.assign(scaling=r["scaling"] * r["endmembers"]) for r in (stored, exact))
    for name in (name for name, array in exact.items() if "iteration" not in array.dims):
        xr.testing.assert_allclose(stored[name], exact[name], atol=5e-3)


@cache
def predicted():
    model = xglmm.fit(GAPPY, SPECTRA, **BRIEF)
    return model, model.predict(GAPPY, window=WINDOW)["abundances"].values


@pytest.mark.parametrize("chunks", [{"y": 3, "x": 37, "band": 5}, {"x": (1, 120, 79)}])
def test_the_chunks_change_nothing(chunks, tmp_path):
    GAPPY.chunk(x=64).to_dataset(name="cube").to_zarr(tmp_path / "c.zarr", consolidated=False)
    for cube in (GAPPY.chunk(chunks), xglmm.open_cube(tmp_path / "c.zarr").chunk(chunks)):
        result = xglmm.fit(cube, SPECTRA, **BRIEF).predict(cube, window=WINDOW)
        np.testing.assert_allclose(result["abundances"], predicted()[1], atol=1e-6)


def test_the_scheduler_changes_nothing(tmp_path):
    model, expected = predicted()
    for name, scheduler in (("sync", lambda: dask.config.set(scheduler="sync")), ("tcp", cluster)):
        with scheduler():
            stored = model.predict(GAPPY, window=WINDOW, store=tmp_path / f"{name}.zarr")
            eager = xglmm.unmix(GAPPY, SPECTRA, window=WINDOW, **BRIEF)
            lazy = model.predict(GAPPY.chunk(x=70).persist(), window=WINDOW).compute()
        for result in (stored, eager, lazy):
            np.testing.assert_array_equal(result["abundances"], expected)


def test_unmix_takes_windows_where_the_state_would_go_to_disk():
    scene = random_scene(150, 150, 30)
    inputs, options = (scene["cube"], scene["endmembers"]), {"max_iter": 1, "tol": 0}
    with dask.config.set(scheduler="sync"):
        assert xglmm.plan(*inputs, **options).layout == "fused"
        plan = xglmm.plan(*inputs, memory_limit="16MiB", **options)
        result = xglmm.unmix(*inputs, memory_limit="16MiB", **options)
        assert_same_abundances(result, xglmm.unmix(*inputs, **options), 2e-3)
    assert (plan.layout, plan.scratch, plan.moved) == ("windows", 0, 0)
    assert result.attrs["layout"] == "windows"
    assert max(result.attrs["window"]) < 150
    assert result.attrs["halo"] > 0


def test_maps_too_large_for_memory_go_to_scratch(monkeypatch):
    for module in ("windows", "delivery"):
        monkeypatch.setattr(f"xglmm.run.{module}.LARGEST_LOAD", 0)
    result = xglmm.unmix(GAPPY, SPECTRA, window=WINDOW, **BRIEF)
    with solving() as solved:
        np.testing.assert_array_equal(result["abundances"], predicted()[1])
    assert not solved


@pytest.mark.parametrize("options", [{"window": 6}, {}], ids=["windows", "slices"])
def test_an_empty_date_is_not_solved(options):
    stack = dates(0, 1, 2)
    stack[1] = np.nan
    with (
        dask.config.set(scheduler="sync"),
        solving() as solved,
        pytest.warns(UnmixingWarning, match="time=2024-01-02 has too little data"),
    ):
        result = xglmm.unmix(stack, LIBRARY, start="plain", **options, **BRIEF)
    assert len(solved) == (8 if options else 2)
    assert result["abundances"][1].isnull().all()
    assert (result["quality"][1] == 1).all()
    alone = xglmm.unmix(stack[2], LIBRARY, start="plain", **BRIEF)
    assert_same_abundances(result.isel(time=2), alone, 2e-3)


@pytest.mark.filterwarnings("ignore::xglmm.UnmixingWarning")
def test_a_swath_in_windows_is_put_on_its_map(reflectance, tmp_path):  # noqa: F811
    cube, spectra = xglmm.open_cube(reflectance, mask_file=False), SWATH[0, :2].T
    exact = xglmm.unmix(cube, spectra, **BRIEF)
    model = xglmm.fit(cube, spectra, **BRIEF)
    model.predict(cube, window=4, store=tmp_path / "out.zarr")
    cut, stored = xglmm.unmix(cube, spectra, window=4, **BRIEF), tmp_path / "out.zarr"
    for result in (cut, model.predict(cube, window=4), xglmm.open_result(stored)):
        assert result.rio.crs == "EPSG:4326"
        xr.testing.assert_allclose(result["abundances"], exact["abundances"], atol=2e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 0}, "window must be"),
        ({"window": 8, "layout": "tiled"}, "window is for layout='windows'"),
        ({"layout": "windows", "checkpoint": "state"}, "needs no checkpoint"),
        ({"layout": "windows", "admm": "distributed"}, "one task"),
    ],
)
def test_options_that_do_not_go_with_windows(options, message):
    with pytest.raises(ValueError, match=message):
        xglmm.unmix(STRIP, SPECTRA, **options)


def test_large_maps_of_a_direct_method_go_to_their_store_in_windows(tmp_path, monkeypatch):
    scene = xglmm.synthetic.dc0(shape=(12, 12)).compute()
    inputs = scene["cube"], scene["endmembers"]
    exact = xglmm.unmix(*inputs, method="fcls", store=tmp_path / "a")
    monkeypatch.setattr("xglmm.run.route.LARGEST_LOAD", 1000)
    large = xglmm.unmix(*inputs, method="fcls", store=tmp_path / "b")
    assert (exact.attrs["layout"], large.attrs["layout"]) == ("tiled", "windows")
    np.testing.assert_allclose(large["abundances"], exact["abundances"], atol=1e-6)
