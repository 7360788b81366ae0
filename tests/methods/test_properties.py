import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.scenes import assert_same_abundances, random_scene, with_gaps
from xglmm.methods import METHODS

SHORT = {"max_iter": 4, "tol": 0}
# Those that fit one spectrum for each endmember. "cover" and "mesma" have files of their own.
EXACT = [method for method in METHODS if method not in ("cover", "mesma")]


@pytest.mark.parametrize("seed", range(8))
def test_constraints_hold_and_the_cost_falls(seed):
    random = np.random.default_rng(seed)
    rows, columns, count = *random.integers(6, 15, 2), random.integers(2, 6)
    scene = random_scene(rows, columns, 20, count, seed)
    settings = {
        "method": ["glmm", "elmm"][seed % 2],
        "lambda_m": 10 ** random.uniform(-1, 1),
        "lambda_a": 10 ** random.uniform(-4, -1),
        "lambda_psi": 10 ** random.uniform(-5, 0),
        "norm": str(random.choice(["l21", "l1"])),
        "boundary": str(random.choice(["reflect", "periodic"])),
    }
    cube = with_gaps(scene["cube"]) if seed % 3 else scene["cube"]
    result = xglmm.unmix(cube, scene["endmembers"], max_iter=8, tol=0, admm_tol=1e-6, **settings)
    assert result["abundances"].min() >= 0
    assert result["scaling"].min() >= 0
    assert result["local_endmembers"].min() >= 0
    total = result["abundances"].sum("endmember", skipna=False)
    np.testing.assert_allclose(total, xr.where(cube.notnull().any("band"), 1, np.nan), atol=1e-6)
    objective = result["objective"].values
    assert (np.diff(objective) <= 1e-5 * objective[0]).all()
    assert objective[-1] < objective[0]


@pytest.mark.parametrize("method", EXACT)
def test_the_scale_of_the_data_does_not_matter(method):
    scene = random_scene(12, 11, 30)
    small, large = (
        xglmm.unmix(scene["cube"] * factor, scene["endmembers"] * factor, method=method, **SHORT)
        for factor in (1, 10000)
    )
    assert_same_abundances(large, small)


@pytest.mark.parametrize("method", EXACT)
def test_an_empty_border_is_the_same_as_a_crop(method):
    scene = random_scene(10, 9)
    framed = scene["cube"].copy()
    framed[:2] = framed[:, -3:] = np.nan
    inside = {"y": slice(2, None), "x": slice(None, -3)}
    result = xglmm.unmix(framed, scene["endmembers"], method=method, **SHORT)
    cropped = xglmm.unmix(scene["cube"][inside], scene["endmembers"], method=method, **SHORT)
    assert_same_abundances(result[inside], cropped)
    np.testing.assert_allclose(result["objective"], cropped["objective"], rtol=1e-4)
    for name, array in result.data_vars.items():
        if "y" in array.dims:
            outside = array[:2]
            assert (outside == 1 if name == "quality" else outside.isnull()).all(), name
            assert array[inside].notnull().all(), name


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (5, 1), (13, 17)])
def test_a_linear_mixture_of_any_shape_is_recovered(method, shape):
    scene = random_scene(*shape)
    cube = xr.dot(scene["abundances"], scene["endmembers"], dim="endmember")
    cube = cube.assign_coords(wavelength=scene["wavelength"])
    weights = {"glmm": "lambda_a", "elmm": "lambda_a", "plmm": "alpha", "bayes": "lambda_a"}
    unsmoothed = {weights[method]: 1e-8} if method in weights else {}
    # A learnt model always allows for some noise.
    noiseless = {"bayes": {"noise": 1e-6}, "glmm": {"start": "plain"}, "elmm": {"start": "plain"}}
    options = unsmoothed | noiseless.get(method, {})
    result = xglmm.unmix(cube, scene["endmembers"], method=method, **options)
    assert_same_abundances(result, scene)


@pytest.mark.parametrize("method", EXACT)
def test_one_endmember_fills_every_pixel(method):
    scene = random_scene(count=1)
    result = xglmm.unmix(scene["cube"], scene["endmembers"], method=method, **SHORT)
    np.testing.assert_allclose(result["abundances"], 1, atol=1e-6)


@pytest.mark.parametrize("method", EXACT)
def test_black_and_nearly_empty_pixels_stay_on_the_simplex(method):
    scene = random_scene()
    cube = scene["cube"].copy()
    cube[0, 0], cube[1, 1], cube[2, 2, 1:] = 0, -0.01, np.nan
    with pytest.warns(xglmm.UnmixingWarning, match="not declared as nodata"):
        result = xglmm.unmix(cube, scene["endmembers"], method=method, **SHORT)
    np.testing.assert_allclose(result["abundances"].sum("endmember", skipna=False), 1, atol=1e-5)
    assert result["abundances"].min() >= 0


def test_one_group_is_elmm_and_one_for_each_band_is_glmm():
    scene = random_scene()
    for groups, method in ((1, "elmm"), (12, "glmm")):
        grouped = xglmm.unmix(scene["cube"], scene["endmembers"], band_groups=groups, **SHORT)
        plain = xglmm.unmix(scene["cube"], scene["endmembers"], method=method, **SHORT)
        xr.testing.assert_equal(grouped, plain)


def test_scaling_is_one_where_the_reference_is_not_positive():
    scene = random_scene()
    scene["endmembers"][4, 1], scene["endmembers"][6, 2] = 0, -0.02
    result = xglmm.unmix(scene["cube"], scene["endmembers"], **SHORT)
    assert (result["scaling"][:, :, 4, 1] == 1).all()
    assert (result["scaling"][:, :, 6, 2] == 1).all()
    assert result["endmembers"][6, 2] == 0


def test_the_run_stops_when_both_changes_are_under_the_tolerance():
    scene = random_scene()
    result = xglmm.unmix(scene["cube"], scene["endmembers"], tol=5e-3)
    largest = np.maximum(result["abundance_change"], result["scaling_change"]).values
    assert result.attrs["converged"]
    assert largest[-1] < 5e-3 <= largest[:-1].min()

    before = xglmm.unmix(scene["cube"], scene["endmembers"], max_iter=len(largest) - 1, tol=0)
    for name, change in (("abundances", "abundance_change"), ("scaling", "scaling_change")):
        moved = np.linalg.norm(result[name] - before[name]) / np.linalg.norm(before[name])
        assert result[change][-1] == pytest.approx(moved, rel=1e-3)


def test_reaching_a_limit_is_never_silent():
    scene = random_scene()
    with pytest.warns(xglmm.ConvergenceWarning, match="max_iter=2") as caught:
        result = xglmm.unmix(scene["cube"], scene["endmembers"], max_iter=2)
    assert caught[0].filename == __file__
    assert not result.attrs["converged"]
    assert "max_iter=2" in result.attrs["warnings"]
    with pytest.warns(xglmm.ConvergenceWarning, match="admm_tol"):
        xglmm.unmix(scene["cube"], scene["endmembers"], max_iter=1, tol=0, admm_tol=1e-12)
