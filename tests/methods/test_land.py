"""The library of land, shade against water, and cloud. The ground here is not from that library."""

import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.scenes import assert_same_abundances, georeferenced
from xglmm.cli import main
from xglmm.kernels.screen import Flag

# Landsat 8's bands, and surface reflectances that are typical of each kind of ground.
NM = [482.0, 561.4, 654.6, 864.7, 1608.9, 2200.7]
FOREST = np.array([0.022, 0.045, 0.025, 0.31, 0.135, 0.055])
SOIL = np.array([0.09, 0.15, 0.23, 0.3, 0.41, 0.37])
LAKE = np.array([0.03, 0.04, 0.027, 0.013, 0.008, 0.006])
CLOUD = np.array([0.5, 0.5, 0.51, 0.56, 0.45, 0.33])
SKYLIGHT = np.array([0.5, 0.42, 0.36, 0.27, 0.2, 0.18])


def cube_of(values):
    noisy = values * np.random.default_rng(0).normal(1, 0.015, values.shape)
    return georeferenced(xr.DataArray(noisy, {"wavelength": ("band", NM)}, ("y", "x", "band")))


def library_of(spectra):
    return xr.DataArray(spectra, {"wavelength": ("band", NM)}, ("endmember", "band"))


@pytest.fixture(scope="module")
def shore():
    """Columns of forest, forest on a shaded slope, soil, forest, a shore, and a lake."""
    kinds = [FOREST, 0.55 * FOREST, SOIL, FOREST, (FOREST + LAKE) / 2, LAKE]
    return cube_of(np.tile(np.repeat(kinds, [12, 4, 6, 3, 1, 6], axis=0), (24, 1, 1)))


@pytest.fixture(scope="module")
def model(shore):
    return shore.glmm.fit(xglmm.land_library(), method="auto")


def test_shade_is_no_water_and_a_shore_is_some(shore, model):
    found = model.predict(shore)["abundances"].mean("y").compute()
    green, _, bare, water = found.transpose("endmember", ...).values
    assert green[:16].min() > 0.75
    assert bare[16:22].min() > 0.5
    assert water[:24].max() < 0.06
    assert 0.3 < water[25] < 0.7
    assert water[27:].min() > 0.95
    np.testing.assert_allclose(found.sum("endmember"), 1, atol=1e-5)


def test_separate_samples_have_no_shore(shore, model):
    in_image = model.predict(shore)["abundances"].sel(endmember="water")[0].values
    samples = xr.DataArray(shore.values[0], {"wavelength": ("band", NM)}, ("sample", "band"))
    alone = model.predict(samples)["abundances"].sel(endmember="water").values
    assert alone[25] < in_image[25] - 0.05
    np.testing.assert_allclose(alone[:22], in_image[:22], atol=1e-5)


def test_in_a_wetland_water_mixes_anywhere():
    shares = np.random.default_rng(0).dirichlet([2, 2, 2], (20, 20))
    spectra = np.array([FOREST, SOIL, LAKE])
    found = cube_of(shares @ spectra).glmm.unmix(library_of(spectra), method="cover")["abundances"]
    assert np.sqrt(np.mean((found.values - shares) ** 2)) < 0.06


def test_no_cut_shows_along_a_shore(shore, model, tmp_path):
    turned = shore.copy(data=shore.values[:, ::-1])
    whole = model.predict(turned)
    model.save(tmp_path / "model.zarr")
    stored = xglmm.open_model(tmp_path / "model.zarr")
    assert_same_abundances(stored.predict(turned, window=7), whole)
    np.testing.assert_array_equal(stored.predict(turned)["quality"], whole["quality"])


def test_strips_of_an_exact_plan_see_their_neighbours(shore):
    tall = xr.DataArray(shore.values.transpose(1, 0, 2).repeat(400, axis=1), dims=shore.dims)
    tall = tall.assign_coords(wavelength=("band", NM))
    how = {"endmembers": xglmm.land_library(), "method": "cover"}
    strips = tall.glmm.unmix(**how, layout="fused", memory_limit="12MiB")
    assert len(strips.chunks["y"]) > 4
    assert_same_abundances(strips, tall.glmm.unmix(**how, layout="windows"))


def test_the_classes_are_the_same_whichever_are_chosen():
    some, usual = xglmm.land_library(["water", "built", "burned"]), xglmm.land_library()
    assert list(usual["endmember"].values) == ["green", "dry", "bare", "water"]
    np.testing.assert_array_equal(some.sel(endmember="water"), usual.sel(endmember="water"))
    members = xr.concat([some.glmm.members(), usual.glmm.members()], "endmember")
    assert 0 < members.min() < members.max() < 1.1
    assert members["member_of"].to_pandas().value_counts().min() >= 15


@pytest.mark.parametrize(
    ("classes", "said"), [("gren", "'green'"), (["dry"] * 2, "once"), ([], "one")]
)
def test_wrong_classes_are_refused(classes, said):
    with pytest.raises(ValueError, match=said):
        xglmm.land_library(classes)


@pytest.mark.parametrize("sensor", ["sentinel-2", "landsat-5", "modis"])
def test_it_suits_each_sensor_with_or_without_its_widths(sensor):
    library = xglmm.land_library().glmm.resample(sensor).dropna("band")
    pixels = np.random.default_rng(0).dirichlet([1] * 4, (6, 6)) @ library.values.T
    cube = xr.DataArray(pixels, {"wavelength": library["wavelength"].variable}, ("y", "x", "band"))
    result = cube.glmm.unmix(xglmm.land_library(), method="fcls")
    assert result["rmse"].max() < 1e-4


def test_the_default_method_starts_from_cover(shore):
    found = shore.glmm.unmix(xglmm.land_library())["abundances"]
    assert found.sel(endmember="water")[:, :22].max() < 0.08


def test_the_command_needs_no_other_file(shore, tmp_path, capsys):
    shore.to_netcdf(tmp_path / "scene.nc")
    main(
        [
            "unmix",
            str(tmp_path / "scene.nc"),
            str(tmp_path / "out.zarr"),
            "--land",
            "green,bare,water",
        ]
    )
    assert "the map's own" in capsys.readouterr().out
    result = xglmm.open_result(tmp_path / "out.zarr")
    assert (result.attrs["method"], result.sizes["endmember"]) == ("cover", 3)


@pytest.mark.filterwarnings("ignore:.*(flagged|multiplied)")
@pytest.mark.parametrize("unit", [1, 10_000])
def test_cloud_and_shadow_are_flagged_and_not_learnt_from(shore, model, unit):
    sky = shore.values.copy()
    sky[:11], sky[11:14] = 0.6 * CLOUD + 0.4 * sky[:11], SKYLIGHT * sky[11:14]
    result = (unit * shore.copy(data=sky)).glmm.unmix(xglmm.land_library(), method="auto")
    quality = result["quality"].values
    assert (quality[:11] & (Flag.CLOUD | Flag.TOO_BRIGHT) == Flag.CLOUD | Flag.TOO_BRIGHT).all()
    assert (quality[11:14, :12] & Flag.SHADOW).all()
    assert not quality[14:, 16:25].any()
    assert not (quality[14:, -6:] & Flag.SHADOW).any()
    clear = model.predict(shore)["abundances"][14:]
    assert abs(result["abundances"][14:] - clear).mean() < 0.03


def test_a_clear_scene_has_no_shadow_and_a_library_with_snow_no_cloud(shore):
    snowy = shore.values.copy()
    snowy[:6] = snow = np.array([0.9, 0.89, 0.87, 0.8, 0.08, 0.06])
    spectra = library_of([FOREST, SOIL, LAKE, snow])
    quality = shore.copy(data=snowy).glmm.unmix(spectra, method="scls")["quality"]
    assert not (quality & (Flag.CLOUD | Flag.SHADOW)).any()


def test_real_rangeland(shared_data):
    sites = xr.load_dataset(shared_data / "truth" / "australia.nc")
    found = sites["cube"].glmm.unmix(xglmm.land_library(), method="auto")["abundances"].values
    assert np.sqrt(np.nanmean((found[..., :3] - sites["fractions"].values) ** 2)) < 0.16
    assert found[..., 3].mean() < 0.02
