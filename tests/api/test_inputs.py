"""Cubes and libraries as users have them, through the whole of `unmix`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xglmm
from tests.scenes import assert_same_abundances, georeferenced, random_scene

SCENE = random_scene(8, 7, 16)
CUBE, LIBRARY = SCENE["cube"], SCENE["endmembers"]


def unmix(cube=CUBE, library=LIBRARY, **options):
    return cube.glmm.unmix(library, **{"max_iter": 3, "tol": 0, **options})


@pytest.fixture(scope="module")
def plain():
    return unmix()


def test_the_result_follows_the_contract(plain):
    dims = {
        name: plain[name].dims for name in plain.data_vars if "iteration" not in plain[name].dims
    }
    assert dims == {
        "abundances": ("y", "x", "endmember"),
        "scaling": ("y", "x", "band", "endmember"),
        "local_endmembers": ("y", "x", "band", "endmember"),
        "reconstruction": ("y", "x", "band"),
        "rmse": ("y", "x"),
        "sam": ("y", "x"),
        "novelty": ("y", "x"),
        "quality": ("y", "x"),
        "endmembers": ("band", "endmember"),
    }
    assert plain["local_endmembers"].chunks
    assert not plain["abundances"].chunks
    terms = [name for name in plain.data_vars if name.endswith("_term")]
    np.testing.assert_allclose(plain[terms].to_dataarray().sum("variable"), plain["objective"])
    np.testing.assert_allclose(plain["wavelength"], SCENE["wavelength"])
    for name in ("y", "x", "endmember"):
        np.testing.assert_array_equal(plain[name], SCENE[name])
    assert plain.attrs["lambda_a"] == pytest.approx(0.02 * float((LIBRARY**2).mean()))
    assert plain.attrs["xglmm_version"] == xglmm.__version__


def test_a_result_saves_to_netcdf(plain, tmp_path):
    plain.to_netcdf(tmp_path / "result.nc", engine="h5netcdf")
    assert_same_abundances(xr.load_dataset(tmp_path / "result.nc", engine="h5netcdf"), plain, 0)


def test_the_input_is_left_as_it_was():
    cube, library = CUBE.transpose("band", "y", "x").copy(), LIBRARY - 0.15
    cube.data = np.ascontiguousarray(cube.data)
    cube.data.flags.writeable = False
    before = cube.copy(), library.copy()
    unmix(cube, library)
    xr.testing.assert_identical(cube, before[0])
    xr.testing.assert_identical(library, before[1])


def test_other_names_and_forms_of_the_cube(plain):
    renamed = CUBE.rename(y="downtrack", x="crosstrack").swap_dims(band="wavelength")
    assert_same_abundances(unmix(renamed), plain)
    assert_same_abundances(unmix(CUBE.rename(y="a", x="b"), dims={"y": "a", "x": "b"}), plain)
    names = [f"B{number:02}" for number in range(2, 18)]
    by_band = CUBE.drop_vars("wavelength").assign_coords(band=names).to_dataset("band")
    shuffled = LIBRARY.drop_vars("wavelength").assign_coords(band=names)[::-1]
    assert_same_abundances(unmix(by_band, shuffled), plain)


def test_the_library_is_matched_by_wavelength(plain):
    descending = LIBRARY[::-1].assign_coords(wavelength=LIBRARY["wavelength"][::-1] / 1000)
    assert_same_abundances(unmix(library=descending), plain)


@pytest.mark.parametrize(("of_cube", "of_library"), [(1, 1e4), (1e4, 1), (1, 100), (1e4, 100)])
def test_a_clear_change_of_units_is_made_and_recorded(plain, of_cube, of_library):
    with pytest.warns(xglmm.UnmixingWarning, match="library is multiplied by"):
        result = unmix(CUBE * of_cube, LIBRARY * of_library)
    assert result.attrs["library_scale"] == pytest.approx(of_cube / of_library)
    assert_same_abundances(result, plain)


@pytest.mark.parametrize("factor", [37, 255, 1000, 1 / 1000])
def test_an_unclear_one_takes_the_argument(plain, factor):
    with pytest.raises(ValueError, match="library_scale"):
        unmix(CUBE * factor)
    assert_same_abundances(unmix(CUBE * factor, library_scale=factor), plain)


@pytest.mark.filterwarnings("ignore:100% of the pixels are flagged")
def test_a_dark_scene_is_not_taken_for_other_units():
    with pytest.warns(xglmm.UnmixingWarning, match="taken to be in the same units"):
        assert unmix(CUBE / 20, method="scls").attrs["library_scale"] == 1


@pytest.mark.filterwarnings("ignore:The maps come out flat")
def test_a_library_in_mixed_units_is_named():
    mixed = LIBRARY * xr.DataArray([1, 1, 100], dims="endmember")
    with pytest.warns(
        xglmm.UnmixingWarning, match=f"mix units: '{mixed['endmember'][2].item()}' r"
    ):
        unmix(library=mixed, library_scale=1)


def test_a_scale_applied_twice_is_named():
    with pytest.warns(xglmm.UnmixingWarning, match="applied that scale already"):
        unmix(CUBE.assign_attrs(scale_factor=1e-4), 3)


@pytest.mark.parametrize("fill", [0, -3.2768])
def test_an_undeclared_fill_is_named(fill):
    cube = CUBE.clip(min=0.01)
    cube[0, :2] = fill
    with pytest.warns(xglmm.UnmixingWarning, match=f"lowest value is {fill} in 16 bands"):
        unmix(cube)


def test_a_dataset_of_bands_takes_wavelengths_and_its_warnings_are_recorded(plain):
    layers = {f"v{n}": CUBE[..., n].reset_coords(drop=True) for n in reversed(range(16))}
    dataset = xr.Dataset({**layers, "scl": layers["v0"]})
    dataset = dataset.assign_coords(wavelength=("band", CUBE["wavelength"].values[::-1]))
    with pytest.warns(xglmm.UnmixingWarning, match="'scl'"):
        result = unmix(dataset)
    assert_same_abundances(result, plain)
    assert "'scl'" in result.attrs["warnings"]


def test_explicit_weights_on_large_values_warn():
    with pytest.warns(xglmm.UnmixingWarning, match="lambda_a must be in its units"):
        unmix(CUBE * 1e4, LIBRARY * 1e4, lambda_a=0.01)


def test_collinear_endmembers_are_named():
    twin = (0.9 * LIBRARY[:, [1]] + 1e-3 * LIBRARY[:, 0].values[:, None]).assign_coords(
        endmember=["twin"]
    )
    with pytest.warns(xglmm.UnmixingWarning, match="endmembers 'material 1', 'twin' are nearly"):
        unmix(library=xr.concat([LIBRARY, twin], "endmember"), method="fcls")


def test_shade_works_in_fcls():
    shade = xr.zeros_like(LIBRARY[:, :1]).assign_coords(endmember=["shade"])
    cube = 0.7 * xr.dot(SCENE["abundances"], LIBRARY, dim="endmember")
    result = unmix(cube, xr.concat([LIBRARY, shade], "endmember"), method="fcls")
    np.testing.assert_allclose(result["abundances"].sel(endmember="shade"), 0.3, atol=1e-5)


@pytest.mark.parametrize("method", ["glmm", "plmm", "scls"])
def test_left_out_bands_change_nothing_and_are_reported_once(method):
    cube = CUBE.assign_coords(good_band=("band", np.arange(16) != 2)).copy()
    cube[..., 2], cube[..., 5], cube[..., 6], cube[..., 9] = 22, np.nan, -0.01, 1e6
    with pytest.warns(xglmm.UnmixingWarning) as caught:
        result = unmix(cube, LIBRARY[:-1], method=method, exclude_wavelengths=[(1590, 1610)])
    assert [str(warning.message) for warning in caught] == [
        "4 of the 16 bands are left out: 1 flagged bad (667 nm); 1 outside the library (2400 nm); "
        "2 empty (1067–1200 nm)."
    ]
    kept = np.setdiff1d(np.arange(16), [2, 5, 6, 9, 15])
    expected = unmix(CUBE[..., kept], LIBRARY[kept], method=method)
    assert_same_abundances(result, expected, 1e-6)
    np.testing.assert_array_equal(np.flatnonzero(result["good_band"]), kept)
    for name, array in result.data_vars.items():
        if "band" in array.dims:
            np.testing.assert_allclose(array.isel(band=kept), expected[name], atol=1e-6)
            assert array.dtype == expected[name].dtype
            assert array.drop_isel(band=kept).isnull().all(), name


def test_a_mask_hides_whatever_is_under_it():
    cloud = xr.zeros_like(CUBE[..., 0], bool).drop_vars("wavelength")
    cloud[1:4, 2] = True
    expected = unmix(CUBE.where(~cloud))
    assert expected["abundances"][1:4, 2].isnull().all()
    flipped_raster = cloud[::-1].astype("u1").expand_dims(band=[1]).transpose("band", "x", "y")
    for mask in (cloud, cloud.values, flipped_raster, cloud.chunk(3)):
        assert_same_abundances(unmix(CUBE.where(~cloud, 1e5), mask=mask), expected, 0)


def test_each_slice_of_a_stack_is_unmixed_by_itself(tmp_path):
    second = random_scene(8, 7, 16, noise=0.05)["cube"]
    second[..., 3] = np.nan
    times = pd.date_range("2024-06-01", periods=3, name="time")
    stack = georeferenced(
        xr.concat([CUBE, CUBE * np.nan, second], times).transpose("y", "time", ...)
    )
    with pytest.warns(xglmm.UnmixingWarning, match="time=2024-06-02 has too little data"):
        unmix(stack, start="plain", tol=0.01, max_iter=50, store=tmp_path / "out.zarr")
    result = xglmm.open_result(tmp_path / "out.zarr")
    assert result["abundances"].dims == ("time", "y", "x", "endmember")
    assert result["abundances"][1].isnull().all()
    with pytest.warns(xglmm.UnmixingWarning, match="1 empty"):
        alone = {2: unmix(second, start="plain", tol=0.01, max_iter=50)}
    alone[0] = unmix(start="plain", tol=0.01, max_iter=50)
    for position, expected in alone.items():
        one = result.isel(time=position)
        assert_same_abundances(one, expected, 1e-6)
        np.testing.assert_allclose(one["scaling"], expected["scaling"], atol=1e-6)
        np.testing.assert_allclose(one["objective"].dropna("iteration"), expected["objective"])


def test_a_run_goes_on_from_another_runs_result(plain):
    precise = {"admm_tol": 1e-6}
    first = unmix(max_iter=1, **precise)
    starts = {
        "initial_abundances": first["abundances"][..., ::-1],
        "initial_scaling": first["scaling"],
    }
    assert_same_abundances(unmix(max_iter=2, **starts, **precise), unmix(**precise))


def test_endmembers_come_from_the_scene_when_none_are_given():
    scene = xglmm.synthetic.dc0(shape=(30, 30), variability=0, snr=40).compute()
    library = scene["cube"].glmm.extract_endmembers(3)
    assert xglmm.metrics.match_endmembers(library, scene["endmembers"]).angles.max() < 0.02
    for count, source in ((3, "given"), (None, "materials"), ("hysime", "hysime")):
        result = scene["cube"].glmm.unmix(count, method="fcls")
        assert (result.attrs["endmember_source"], result.attrs["count_source"]) == ("vca", source)
        np.testing.assert_allclose(result["endmembers"], library, atol=1e-6)
        pure = result["abundances"].isel(y=result["source_row"], x=result["source_column"])
        assert pure.min() > 0.97


def test_a_progress_bar_is_shown_on_request(capsys):
    unmix(progress=True)
    assert "3/3" in capsys.readouterr().err
    unmix()
    assert not capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:.*matched by position")
@pytest.mark.parametrize(
    ("labels", "told"), [(None, "band 2–3"), (list("abcdefghijklmnop"), "b–c")]
)
def test_left_out_bands_are_named_without_wavelengths(labels, told):
    cube = CUBE.drop_vars("wavelength").assign_coords({"band": labels} if labels else {}).copy()
    cube[..., 1:3] = np.nan
    with pytest.warns(xglmm.UnmixingWarning, match=rf"2 empty \({told}\)"):
        unmix(cube, LIBRARY.values, method="fcls")


@pytest.mark.filterwarnings("ignore:.*matched by position")
def test_noise_is_matched_by_band_name():
    names = [f"B{number:02}" for number in range(2, 18)]
    cube, noise = (
        CUBE.drop_vars("wavelength").assign_coords(band=names),
        np.linspace(0.01, 0.02, 16),
    )
    labelled = xr.DataArray(noise, {"band": names})[::-1]
    for given in (labelled, labelled.to_series(), pd.Series(noise)):
        result = unmix(cube, LIBRARY.values, method="bayes", noise=given)
        np.testing.assert_array_equal(result["noise"], noise)
