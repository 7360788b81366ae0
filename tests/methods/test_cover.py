"""A fit takes seconds, so most tests share one."""

import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.scenes import assert_same_abundances

BANDS, SIDE = 20, 30
CLASSES = ["roof", "tree", "soil"]


def by_class(members):
    coords = {
        "wavelength": ("band", np.linspace(450, 2400, BANDS)),
        "endmember": np.repeat(CLASSES, members.shape[-1]),
    }
    return xr.DataArray(members.reshape(BANDS, -1), coords, ("band", "endmember"))


@pytest.fixture(scope="module")
def scene():
    """Each class is two unlike materials. No pixel holds a member of the library."""
    random = np.random.default_rng(0)
    materials = xglmm.synthetic.analytic_spectra(8, BANDS).values[:, [[7, 5], [0, 4], [1, 6]]]
    drift = 0.02 * random.normal(size=(BANDS, 3, 60)).cumsum(axis=0)
    members = np.tile(materials, 30) * np.exp(drift + random.normal(0, 0.1, (3, 60)))
    fractions = random.dirichlet(np.full(3, 0.6), (SIDE, SIDE))
    held = members[:, np.arange(3), random.integers(30, 60, (SIDE, SIDE, 3))]
    cube = np.einsum("lyxk,yxk->yxl", held, fractions) + random.normal(
        0, 0.003, (SIDE, SIDE, BANDS)
    )
    library = by_class(members[..., :30])
    return (
        xr.DataArray(cube, {"wavelength": library["wavelength"]}, ("y", "x", "band")),
        library,
        xr.DataArray(fractions, {"endmember": CLASSES}, ("y", "x", "endmember")),
    )


@pytest.fixture(scope="module")
def model(scene):
    return xglmm.fit(*scene[:2], method="auto")


@pytest.fixture(scope="module")
def result(scene, model):
    return model.predict(scene[0]).compute()


def error(result, truth):
    return float(np.sqrt(((result["abundances"] - truth) ** 2).mean()))


def test_auto_takes_it_for_classes_and_it_beats_their_means(scene, result):
    cube, library, truth = scene
    assert result.attrs["method"] == "cover"
    assert error(result, truth) < 0.6 * error(xglmm.unmix(cube, library, method="fcls"), truth)
    assert result["abundances"].min() >= 0
    np.testing.assert_allclose(result["abundances"].sum("endmember"), 1, atol=1e-5)


def test_its_intervals_hold_the_truth(scene, result):
    assert xglmm.evaluate(result, scene[2])["coverage"].between(0.85, 1).all()
    assert result["abundance_std"].mean() < scene[2].std() / 3


def test_the_same_seed_gives_the_same_answer(scene, result):
    assert_same_abundances(xglmm.unmix(*scene[:2], method="cover"), result, 1e-5)


def test_a_pixel_that_lacks_bands_gets_a_near_answer_and_says_so(scene, model, result):
    cube = scene[0].copy()
    cube[:10, :, [3, 11, 12]] = cube[-1] = np.nan
    cube[12, :, 2:] = np.nan
    found = model.predict(cube).compute()
    assert error(found.isel(y=slice(10)), result["abundances"][:10]) < 0.03
    assert (found["quality"][:10] & 2).all()
    assert found["abundance_std"][12].min() > 0.3
    assert found["abundances"][-1].isnull().all()
    assert_same_abundances(found.isel(y=slice(13, -1)), result.isel(y=slice(13, -1)), 1e-5)


def test_reference_plots_teach_what_the_library_cannot(scene, result):
    cube, library, truth = scene
    # As if the surveyors counted half of the soil as roof.
    surveyed = truth.copy(data=truth.values @ [[1, 0, 0], [0, 1, 0], [0.5, 0, 0.5]])
    is_given = xr.DataArray(np.arange(SIDE) < 8, dims="y")
    taught = xglmm.unmix(cube, library, method="auto", reference=surveyed.where(is_given))
    others = surveyed.where(~is_given)
    assert taught.attrs["reference_plots"] == 8 * SIDE
    assert error(taught, others) < 0.6 * error(result, others)
    assert 0.82 < xglmm.evaluate(taught, others)["coverage"].mean() < 0.97


def test_too_few_plots_are_refused(scene):
    cube, library, truth = scene
    few = truth.where((truth["y"] == 0) & (truth["x"] < 3))
    with pytest.raises(ValueError, match=r"has 3 plots.*at least 10"):
        xglmm.unmix(cube, library, method="cover", reference=few)


def test_berlin(shared_data):
    data = xr.load_dataset(shared_data / "truth" / "berlin.nc")
    library = data["library"].rename(member="endmember")
    library = library.assign_coords(endmember=library["member_class"].values).drop_vars(
        "member_class"
    )
    result = xglmm.unmix(data["cube"], library, method="cover")
    assert error(result, data["fractions"]) <= 0.150
