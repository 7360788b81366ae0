import numpy as np
import pytest
import xarray as xr
from affine import Affine

from tests import cube_files as files
from tests.cube_files import COUNTS, SCENE, TRANSFORM, WAVELENGTHS, composed, transform_of
from xglmm._messages import UnmixingWarning
from xglmm.cube.canonical import as_cube, original_dims

DIMS = ("y", "x", "band")


def array(values=SCENE, dims=DIMS, coords=None, **attrs):
    return xr.DataArray(values, coords, dims, attrs=attrs)


@pytest.mark.parametrize(
    "names",
    [
        ("downtrack", "crosstrack", "bands"),
        ("northing", "easting", "wavelength"),
        ("Latitude", "Longitude", "wavelength_3d"),
        ("line", "sample", "anything"),
    ],
)
def test_usual_names_in_any_order(names):
    data = array(dims=names).expand_dims(time=2).transpose(names[2], names[1], "time", names[0])
    cube = as_cube(data)
    assert cube.dims == ("time", *DIMS)
    np.testing.assert_array_equal(cube[1], SCENE.astype("f4"))
    assert original_dims(data) == dict(zip(DIMS, names, strict=True))


def test_names_given_in_part_or_swapped():
    assert as_cube(array(dims=("a", "x", "c")), {"y": "a"}).shape == SCENE.shape
    swapped = array(dims=("band", "y", "x"), coords={"x": np.arange(5) + 0.5, "band": range(6)})
    cube = as_cube(swapped, {"y": "band", "x": "y", "band": "x"})
    assert cube.shape == SCENE.shape
    assert "wavelength" not in cube.coords


@pytest.mark.parametrize(
    ("names", "dims"),
    [
        (("a", "b", "c"), None),
        (("y", "x", "time"), None),
        (("y", "lat", "x"), None),
        (DIMS, {"y": "row"}),
        (DIMS, {"z": "y"}),
        (DIMS, {"y": "x", "x": "x"}),
    ],
)
def test_unclear_dimensions_name_the_argument(names, dims):
    with pytest.raises(ValueError, match="dims="):
        as_cube(array(dims=names), dims)


def test_what_is_no_cube():
    with pytest.raises(TypeError, match="open_cube"):
        as_cube(SCENE)
    with pytest.raises(TypeError, match="real numbers"):
        as_cube(array(SCENE + 1j))
    with pytest.raises(ValueError, match="empty"):
        as_cube(array(SCENE[:0]))


def test_the_input_is_neither_copied_nor_changed():
    data = array(files.stored(False), nodata=-32768)
    before = data.copy(deep=True)
    with files.counting_computes() as computes:
        cube = as_cube(data)
    assert not computes
    assert as_cube(cube).data.name == cube.data.name
    cube.compute()
    xr.testing.assert_identical(data, before)
    data[0, 0, 0] = 7
    assert cube[0, 0, 0].values == 7


@pytest.mark.parametrize(
    "data",
    [
        array(files.stored(True), scale_factor=1e-4, _FillValue=-32768),
        array(files.stored(True, 15000), **{"data ignore value": "15000", "Scale_Factor": 1e4}),
        array(files.stored(True, -9999), reflectance_scale_factor="10000.0"),
        array(files.stored(True, -9999), reflectance_scale_factor=1e4, scale_factor=1e-4),
        array(files.stored(True, -9999).astype("f4"), scale_factor=1e-4),
        array(files.stored(False, -9999), scale_factor=10000),
        array(files.stored(False, np.inf)),
        array(files.stored(False, np.finfo("f4").min), nodata=-3.40282e38),
        array(files.stored(False, -0.1), missing_value=np.float64(-0.1)),
        array(files.stored(True, -1), scale_factor=1e-4, _FillValue=-1, _Unsigned="true"),
    ],
)
def test_packing_is_undone_exactly_once(data):
    cube = as_cube(as_cube(data) + 0)
    np.testing.assert_allclose(cube, SCENE, rtol=2e-7)
    assert all(key.startswith("applied_") for key in cube.attrs)


def test_lists_in_attributes_follow_a_selection_of_bands():
    data = array(
        COUNTS,
        coords={"band": np.arange(1, 6)},
        scales=(1, 2, 3, 4, 5),
        wavelength=files.braced(WAVELENGTHS),
        bbl="{1, 0, 1, 1, 1}",
    )
    cube = as_cube(data.sel(band=[4, 2]))
    np.testing.assert_array_equal(cube, COUNTS[..., [3, 1]] * [4, 2])
    assert list(cube.wavelength.values) == [1650, 550.5]
    assert list(cube.good_band.values) == [True, False]
    with pytest.raises(ValueError, match="5 scales"):
        as_cube(data.drop_vars("band")[..., :2])


@pytest.mark.parametrize(
    "data",
    [
        array(coords={"band": WAVELENGTHS.astype("f4") / 1000}),
        array(dims=("y", "x", "wavelength"), coords={"wavelength": WAVELENGTHS * 1e-9}),
        array(dims=("y", "x", "bands"), coords={"wavelengths": ("bands", WAVELENGTHS)}),
        array(long_name=[f"band {i} ({value} nm)" for i, value in enumerate(WAVELENGTHS)]),
        array(coords={"band": range(1, 6), "wavelength": ("band", WAVELENGTHS)}).swap_dims(
            band="wavelength"
        ),
        xr.Dataset({"rfl": array(), "error": array(), "wavelengths": ("band", WAVELENGTHS)}),
    ],
)
def test_wavelengths_are_found(data):
    files.assert_is_scene(as_cube(data), on_map=False)


@pytest.mark.parametrize("index", [[1, 2, 3, 4, 5], [4.0, 5, 9, 30, 220], list("abcde")])
def test_band_numbers_and_one_band_s_attributes_are_no_wavelengths(index):
    cube = as_cube(array(coords={"band": index}, wavelength=418.24, fwhm=7.0, bbl=1))
    assert list(cube.coords) == ["band"]
    assert list(cube.band.values) == index


@pytest.mark.parametrize(("unit", "width"), [(1, 10), (1000, 0.01), (1, 0.01), (1000, 10)])
def test_widths_in_either_unit(unit, width):
    cube = as_cube(array(wavelength=WAVELENGTHS / unit, fwhm=[width] * 5))
    assert list(cube.fwhm.values) == [10] * 5


SELECTIONS = [
    (np.s_[2:, 1:], Affine.translation(1, 2)),
    (np.s_[::2, ::3], Affine(3, 0, -1, 0, 2, -0.5)),
    (np.s_[::-1], Affine(1, 0, 0, 0, -1, 6)),
    (np.s_[3:4], Affine.translation(0, 3)),
    (np.s_[3:4, 5:6], Affine.translation(5, 3)),
]


@pytest.mark.parametrize(("selection", "change"), SELECTIONS)
@pytest.mark.parametrize("transform", [TRANSFORM, composed(TRANSFORM, Affine.rotation(30))])
def test_the_transform_follows_a_selection(selection, change, transform):
    cube = as_cube(array(crs="EPSG:32633", transform=transform))
    selected = as_cube(cube[selection])
    assert transform_of(selected).almost_equals(composed(transform, change), 1e-6)
    assert selected.rio.crs.to_epsg() == 32633
    assert transform_of(as_cube(selected)) == transform_of(selected)


def test_an_uneven_selection_has_no_transform():
    cube = as_cube(as_cube(files.as_dataset())[[0, 1, 5]])
    assert "GeoTransform" not in cube.spatial_ref.attrs
    assert cube.rio.crs.to_epsg() == 32633


def test_longitude_and_latitude_imply_their_crs():
    coords = {"lat": 50 - np.arange(6) / 4, "lon": np.arange(7) / 4}
    cube = as_cube(array(dims=("lat", "lon", "band"), coords=coords))
    assert cube.rio.crs.to_epsg() == 4326
    assert transform_of(cube) == Affine(0.25, 0, -0.125, 0, -0.25, 50.125)


def test_one_variable_a_band():
    def layer(values, **attrs):
        return ("time", "y", "x"), values[None], attrs

    counts = files.stored(True, fill=0)
    dataset = xr.Dataset(
        {
            "B02": layer(counts[..., 0], nodata=0, scale_factor=1e-4, center_wavelength=0.45),
            "SCL": layer(counts[..., 2]),
            "B03": layer(SCENE[..., 1], center_wavelength=0.5505),
        },
        files.as_dataset().set_coords("crs").drop_dims("wavelength").coords,
    )
    with pytest.warns(UnmixingWarning, match="'SCL'"):
        cube = as_cube(dataset)
    np.testing.assert_allclose(cube[0], SCENE[..., :2], rtol=2e-7)
    assert list(cube.band.values) == ["B02", "B03"]
    assert list(cube.wavelength.values) == [450, 550.5]
    assert transform_of(cube) == TRANSFORM
    assert original_dims(dataset) == dict(zip(DIMS, DIMS, strict=True))


def test_a_dataset_without_one_clear_cube():
    with pytest.raises(ValueError, match="Select one"):
        as_cube(xr.Dataset({"june": array(), "july": array()}))
    with pytest.raises(ValueError, match="Found no cube"):
        as_cube(xr.Dataset({"red": array()[..., 0]}))


def test_pixels_labelled_by_their_corners_keep_the_declared_grid():
    corners = {"y": TRANSFORM.f - 30 * np.arange(6), "x": TRANSFORM.c + 30 * np.arange(7)}
    cube = as_cube(array(coords=corners, crs="epsg:32633", transform=TRANSFORM))
    assert transform_of(cube) == cube.rio.transform(recalc=True) == TRANSFORM
    assert transform_of(as_cube(cube[2:, 1:])) == composed(TRANSFORM, Affine.translation(1, 2))
