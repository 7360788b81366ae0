"""Where GLMM starts, what its scaling tells, and what is extracted for it."""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

import xglmm
from tests.scenes import assert_same_abundances
from xglmm.storage import checkpoint
from xglmm.storage.location import Location

LIBRARY = xglmm.synthetic.analytic_spectra(8, 60)[:, [0, 1, 3]]


def error(result, truth):
    return float(np.sqrt(((result["abundances"] - truth) ** 2).mean()))


@pytest.fixture(scope="module")
def scene():
    return xglmm.synthetic.dc1(LIBRARY, shape=(30, 30)).compute()


@pytest.mark.parametrize("options", [{}, {"band_groups": 6}, {"method": "elmm"}])
def test_the_informed_start_beats_the_others(scene, options):
    informed, *others = (
        error(
            scene["cube"].glmm.unmix(LIBRARY, start=start, tol=0.005, **options),
            scene["abundances"],
        )
        for start in ("informed", "plain", "pulled")
    )
    assert informed < 0.9 * min(others)


def test_the_start_is_the_posterior_of_bayes(scene):
    cube, once = scene["cube"], {"max_iter": 1, "tol": 0}
    bayes = cube.glmm.unmix(LIBRARY, method="bayes", lambda_a=0)
    given = {
        "initial_abundances": bayes["abundances"].values,
        "initial_scaling": bayes["scaling"].clip(0),
    }
    expected = cube.glmm.unmix(LIBRARY, **given, **once)
    assert expected.attrs["start"] == "pulled"
    assert_same_abundances(cube.glmm.unmix(LIBRARY, **once), expected, 2e-3)


@pytest.mark.parametrize("varying", [[0], [1, 2]])
@pytest.mark.parametrize("method", ["glmm", "bayes"])
def test_the_scaling_tells_which_materials_vary(scene, method, varying):
    shares, true = scene["abundances"].values, np.ones((30, 30, 3))
    for k in varying:
        true[..., k] += 0.25 * np.sin(np.arange(30) / 4 + 2 * k)
    values = (shares * true) @ LIBRARY.values.T + np.random.default_rng(0).normal(
        0, 0.002, (30, 30, 60)
    )
    found = scene["cube"].copy(data=values).glmm.unmix(LIBRARY, method=method)["scaling"]
    spreads = found.median("band").where(shares > 0.2).std(["y", "x"]).values
    assert np.delete(spreads, varying).max() < 0.4 * spreads[varying].min()


@pytest.mark.filterwarnings("ignore::xglmm.UnmixingWarning")
def test_a_checkpoint_of_0_1_0_keeps_its_start_and_its_endmembers(scene, tmp_path):
    cube, then = scene["cube"], {"endmembers": "hysime", "start": "pulled", "seed": 1, "tol": 0}
    cube.glmm.unmix(**then, max_iter=1, checkpoint=tmp_path / "run")
    place = Location.of(tmp_path / "run") / "slice-0"
    newer = "start", checkpoint.MADE_BY, "xglmm_checksum"
    checkpoint._write_group(place, {k: v for k, v in place.attributes().items() if k not in newer})
    resumed = cube.glmm.unmix(max_iter=2, tol=0, checkpoint=tmp_path / "run")
    assert resumed.attrs["start"] == "pulled"
    assert_same_abundances(resumed, cube.glmm.unmix(**then, max_iter=2))


def test_bands_that_saw_different_ground_make_no_endmember():
    random = np.random.default_rng(0)
    spectra = xglmm.synthetic.analytic_spectra(3, 211).glmm.resample("sentinel-2")[
        [1, 2, 3, 4, 7, 8, 10, 11]
    ]
    field = gaussian_filter(random.normal(size=(60, 60)), 5)
    kinds = np.digitize(field, np.quantile(field, [0.2, 0.8]))
    values = spectra.values.T[[2, 0, 1]][kinds] * random.normal(1, 0.06, (60, 60, 1))
    values += random.normal(0, 0.001, values.shape)
    coarse = values[..., [3, 5, 6, 7]].reshape(30, 2, 30, 2, 4).mean(axis=(1, 3))
    values[..., [3, 5, 6, 7]] = coarse.repeat(2, 0).repeat(2, 1)
    found = xr.DataArray(values, dims=("y", "x", "band")).glmm.extract_endmembers(
        method="archetypes"
    )
    assert found.sizes["endmember"] == 3
    assert xglmm.metrics.match_endmembers(found.values, spectra.values).angles[:2].max() < 0.03
