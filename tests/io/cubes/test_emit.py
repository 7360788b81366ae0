import h5py
import numpy as np
import pytest
import xarray as xr
from affine import Affine
from rasterio.crs import CRS

from tests import cube_files as files
from tests.cube_files import SCENE, WAVELENGTHS
from xglmm import UnmixingWarning
from xglmm.io.cubes import emit, open_cube

SWATH = ("downtrack", "crosstrack")
GEOTRANSFORM = (61.5, 0.0005, 0.0, 36.25, 0.0, -0.0005)
FLAGS = ["Cloud flag", "Cirrus flag", "Water flag", "AOD550", "Aggregate Flag"]
GLT_Y, GLT_X = np.random.default_rng(1).integers(0, [[[7]], [[8]]], (2, 9, 10), dtype="i4")
GLT_Y[:4, :4] = 0


def write_product(path, variables, parameters):
    attrs = {"geotransform": GEOTRANSFORM, "spatial_ref": CRS.from_epsg(4326).to_wkt()}
    location = {
        "lat": (SWATH, np.where(np.isnan(SCENE[..., 0]), -9999, 36.0), {"_FillValue": -9999.0}),
        "lon": (SWATH, np.full((6, 7), 61.0)),
        "glt_x": (("ortho_y", "ortho_x"), GLT_X),
        "glt_y": (("ortho_y", "ortho_x"), GLT_Y),
    }
    tree = {
        "/": xr.Dataset(variables, attrs=attrs),
        "location": xr.Dataset(location),
        "sensor_band_parameters": xr.Dataset(parameters),
    }
    xr.DataTree.from_dict(tree).to_netcdf(path, engine="h5netcdf")
    return path


@pytest.fixture
def reflectance(tmp_path):
    return write_product(
        tmp_path / "EMIT_L2A_RFL_001_x.nc",
        {"reflectance": ((*SWATH, "bands"), files.stored(False, fill=-9999))},
        {
            "wavelengths": ("bands", WAVELENGTHS.astype("f4")),
            "fwhm": ("bands", np.full(5, 8.5)),
            "good_wavelengths": ("bands", [1.0, 1, 1, 0, 1]),
        },
    )


def write_mask(path):
    """Flag k is raised at the pixel (0, k)."""
    mask = np.zeros((6, 7, 5), "f4")
    mask[0, :5] = np.eye(5)
    return write_product(
        path, {"mask": ((*SWATH, "bands"), mask)}, {"mask_bands": ("bands", FLAGS)}
    )


def test_the_swath_claims_no_map_grid(reflectance):
    with files.counting_computes() as computes:
        cube = open_cube(reflectance, mask_file=False)
    assert not computes
    files.assert_is_scene(cube, on_map=False)
    assert set(cube.coords) == {"y", "x", "lat", "lon", "wavelength", "fwhm", "good_band"}
    assert list(cube.good_band.values) == [True, True, True, False, True]
    assert cube.lat.chunks is not None
    assert np.isnan(cube.lat[2, 3].values)
    assert cube.attrs["lookup_table"] == str(reflectance)


@pytest.mark.parametrize("beside", [True, False])
def test_clouds_are_masked_and_water_is_not(tmp_path, reflectance, beside):
    mask = write_mask(tmp_path / ("EMIT_L2A_MASK_001_x.nc" if beside else "clouds.nc"))
    cube = open_cube(reflectance, mask_file=None if beside else mask, chunks=4)
    expected = SCENE.copy()
    expected[0, :2] = np.nan
    np.testing.assert_allclose(cube, expected, rtol=2e-7)
    files.assert_is_scene(open_cube(reflectance, mask_file=False), on_map=False)
    with pytest.raises(ValueError, match="no reflectance"):
        open_cube(mask)


def test_a_mask_that_is_none(reflectance):
    with pytest.raises(ValueError, match="not an EMIT mask"):
        open_cube(reflectance, mask_file=reflectance)
    with pytest.raises(FileNotFoundError, match="mask file"):
        open_cube(reflectance, mask_file=reflectance.with_name("absent.nc"))


def looked_up(swath, glt_y, glt_x):
    padded = np.pad(swath, [(1, 0), (1, 0), (0, 0)], constant_values=np.nan)
    return padded[glt_y, glt_x]


@pytest.mark.parametrize("crop", [np.s_[:, :], np.s_[2:5, 1::2]], ids=["whole", "crop"])
def test_placing_on_the_map(reflectance, monkeypatch, crop):
    monkeypatch.setattr(emit, "_TILE", 4)
    monkeypatch.setattr(emit, "_LAYERS_A_TILE", 2)
    cube = open_cube(reflectance, chunks={"y": 2}, mask_file=False)[crop]
    result = xr.Dataset(
        {"values": cube.expand_dims(time=2), "first": cube[..., 0].variable, "cost": ("step", [1])},
        attrs={"method": "fcls"},
    )
    with files.counting_computes() as computes:
        placed = emit.place_on_map(result, cube.attrs["lookup_table"])
    assert not computes

    kept = np.full_like(SCENE, np.nan)
    kept[crop] = SCENE[crop]
    expected = looked_up(kept, GLT_Y, GLT_X)
    np.testing.assert_allclose(placed["values"][1], expected, rtol=2e-7)
    np.testing.assert_allclose(placed["first"], expected[..., 0], rtol=2e-7)
    assert placed["values"].data.chunksize == (1, 4, 4, 2)
    assert placed.rio.crs.to_epsg() == 4326
    assert placed.rio.transform().almost_equals(Affine.from_gdal(*GEOTRANSFORM), 1e-9)
    assert "lat" not in placed.coords
    assert placed.cost.variable.equals(result.cost.variable)
    assert placed.attrs == result.attrs


def test_a_real_lookup_table(shared_data):
    path = shared_data / "cubes" / "EMIT_L2A_MASK_001_20220827T060753_9999999_999.nc"
    with h5py.File(path) as root:
        elevation, glt_y, glt_x = (root["location"][key][()] for key in ("elev", "glt_y", "glt_x"))
    placed = emit.place_on_map(xr.Dataset({"elevation": (("y", "x"), elevation)}), str(path))
    expected = looked_up(elevation[..., None], glt_y, glt_x)[..., 0]
    np.testing.assert_array_equal(placed.elevation, expected)
    assert placed.rio.bounds()[0] == pytest.approx(61.6401745)


@pytest.mark.filterwarnings("ignore:.*bands are left out", "ignore:.*pixels are flagged")
@pytest.mark.parametrize("store", [None, "out.zarr"])
def test_unmixing_ends_on_the_map(reflectance, tmp_path, store):
    cube = open_cube(reflectance, mask_file=False)
    library = np.random.default_rng(0).uniform(0.1, 0.9, (5, 3))
    placed = cube.glmm.unmix(library, max_iter=2, tol=0, store=store and tmp_path / store)
    del cube.attrs["lookup_table"]
    swath = cube.glmm.unmix(library, max_iter=2, tol=0)
    assert placed.rio.crs == "EPSG:4326"
    assert placed.rio.transform().almost_equals(Affine.from_gdal(*GEOTRANSFORM))
    for name in ("abundances", "scaling", "reconstruction"):
        expected = swath[name].values[GLT_Y - 1, GLT_X - 1]
        expected[(GLT_Y == 0) | (GLT_X == 0)] = np.nan
        np.testing.assert_array_equal(placed[name], expected)


def test_the_newest_mask_is_found_and_its_absence_is_told(tmp_path, reflectance):
    with pytest.warns(UnmixingWarning, match="clouds are not masked"):
        open_cube(reflectance)
    (tmp_path / "EMIT_L2A_MASK_001_x.nc").write_text("superseded")
    write_mask(tmp_path / "EMIT_L2A_MASK_002_x.nc")
    assert open_cube(reflectance)[0, :2].isnull().all()


def test_integer_flags_are_placed_as_they_are(reflectance, monkeypatch):
    monkeypatch.setattr(emit, "_TILE", 4)
    flags = np.arange(0, 84, 2, dtype="u1").reshape(6, 7)
    placed = emit.place_on_map(xr.Dataset({"quality": (("y", "x"), flags)}), str(reflectance))
    assert placed["quality"].values.dtype == np.uint8
    expected = np.pad(flags, [(1, 0), (1, 0)], constant_values=1)[GLT_Y, GLT_X]
    np.testing.assert_array_equal(placed["quality"], expected)


def test_uncertainty_is_not_taken_for_reflectance(tmp_path):
    variables = {"reflectance_uncertainty": ((*SWATH, "bands"), SCENE)}
    path = write_product(tmp_path / "EMIT_L2A_RFLUNCERT_001_x.nc", variables, {})
    with pytest.raises(ValueError, match="no reflectance"):
        open_cube(path)
    assert open_cube(path, variable="reflectance_uncertainty").shape == SCENE.shape


@pytest.mark.filterwarnings("ignore:.*bands are left out", "ignore:.*pixels are flagged")
def test_behind_a_login(tmp_path, reflectance):
    library = np.random.default_rng(0).uniform(0.1, 0.9, (5, 3))
    with files.serving(tmp_path, token="dummy") as server:
        url, login = f"{server}/{reflectance.name}", {"headers": {"Authorization": "Bearer dummy"}}
        with pytest.raises(PermissionError, match=r"HTTP 401.*storage_options") as refusal:
            open_cube(f"{url}?key=secret")
        assert "secret" not in str(refusal.value)
        cube = open_cube(url, storage_options=login, mask_file=False)
        result = cube.glmm.unmix(library, method="fcls")
        assert result["abundances"].values.shape == (9, 10, 3)
    assert "dummy" not in f"{cube.attrs} {cube.encoding} {result.attrs}"
