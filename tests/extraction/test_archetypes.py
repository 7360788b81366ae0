import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.minerals import minerals, mixed
from xglmm import extraction

TRUTH = minerals(4, 50, seed=3)


def varying(truth=TRUTH, shape=(30, 30), spread=0.06, seed=0):
    """Each pixel has its own version of each material, and most pixels are nearly pure."""
    random = np.random.default_rng(seed)
    cube, fractions = mixed(truth, shape, noise=0.002, seed=seed, concentration=0.1)
    waves = np.cos(np.pi * np.outer(np.arange(1, 9), np.linspace(0, 1, len(truth))))
    factors = spread / 2 * random.normal(size=(*fractions.shape, 8)) @ waves
    return cube + np.einsum("yxk,lk,yxkl->yxl", fractions, truth.values, factors)


def archetypes(cube, count=4, **options):
    return cube.glmm.extract_endmembers(count, method="archetypes", **options)


def angles(found, truth=TRUTH):
    return xglmm.metrics.match_endmembers(found.values, np.asarray(truth)).angles.values


CUBE = varying()


def test_archetypes_are_typical_where_vcas_spectra_are_extreme():
    assert angles(archetypes(CUBE)).mean() < 0.5 * angles(CUBE.glmm.extract_endmembers(4)).mean()


def test_each_is_the_mean_of_pixels_that_it_names():
    found = archetypes(CUBE)
    members = found.glmm.members()
    assert found.attrs["endmember_source"] == "archetypes"
    assert members.groupby("member_of").count().min() > 1
    np.testing.assert_allclose(members.groupby("member_of").mean().T, found.T)
    for member in members.T:
        _, _, _, row, _, column = member["endmember"].item().split()
        assert (
            angles(
                member.drop_vars("endmember").expand_dims("endmember", 1),
                CUBE[int(row), int(column), :].values[:, None],
            )
            < 0.01
        )


@pytest.mark.parametrize("count", [3, 5])
def test_materials_are_counted_and_not_their_variation(count):
    cube = varying(minerals(count, 50, seed=count))
    found = archetypes(cube, None)
    assert (found.sizes["endmember"], found.attrs["count_source"]) == (count, "materials")
    assert cube.glmm.extract_endmembers().sizes["endmember"] == count
    assert cube.glmm.extract_endmembers("hysime").sizes["endmember"] > count + 3


@pytest.mark.filterwarnings("ignore::xglmm.ConvergenceWarning")
@pytest.mark.parametrize("count", [None, 4])
def test_auto_with_no_library_takes_them(count):
    model = CUBE.glmm.fit(count, method="auto", max_iter=2)
    assert (model.method, model._trained.attrs["endmember_source"]) == ("bayes", "archetypes")
    np.testing.assert_allclose(model.endmembers, archetypes(CUBE))
    assert model._trained.attrs["library_members"] > 4


def test_materials_are_counted_on_few_bands():
    assert archetypes(mixed(minerals(3, 7))[0], None).sizes["endmember"] == 3


@pytest.mark.parametrize("noise", [0, 0.003])
def test_materials_that_do_not_vary_are_found_as_they_are(noise):
    assert angles(archetypes(mixed(TRUTH, noise=noise, concentration=0.2)[0])).max() < 0.01


def test_water_does_not_dim_the_other_materials():
    truth = TRUTH * np.array([1, 1, 1, 0.05])
    found = archetypes(varying(truth))
    order = xglmm.metrics.match_endmembers(found, truth).indices
    np.testing.assert_allclose(found.mean("band")[order][:3], truth.mean("band")[:3], rtol=0.07)


def test_chunks_units_and_faults_do_not_matter(monkeypatch):
    monkeypatch.setattr(extraction, "_MOST_PIXELS", 600)
    found = archetypes(CUBE)
    np.testing.assert_allclose(archetypes(1e4 * CUBE.chunk(y=7, band=20)) / 1e4, found, rtol=1e-4)
    cube = CUBE.copy()
    cube[:3] = cube[5:9, :, 10:14] = cube[..., 30] = np.nan
    cube[10, :3, 20], cube[11, 11] = 9, 50 * cube[11, 11]
    with pytest.warns(xglmm.UnmixingWarning, match="1 of the 50 bands"):
        found = archetypes(xr.concat([cube * np.nan, cube], "time")).dropna("band")
    assert angles(found, TRUTH.drop_isel(band=30)).max() < 0.1
    assert found.glmm.members()["endmember"][0].item().endswith("time=1")


def test_one_material_and_fewer_materials_than_asked():
    cube = mixed(TRUTH[:, :1])[0]
    assert angles(archetypes(cube, None), TRUTH[:, :1]) < 0.005
    with pytest.warns(xglmm.UnmixingWarning, match="only 2 independent"):
        assert archetypes(mixed(TRUTH[:, :2], noise=0)[0], 3).sizes["endmember"] == 3
    with pytest.raises(ValueError, match="Did you mean 'archetypes'"):
        cube.glmm.extract_endmembers(method="archetype")
