import numpy as np
import pytest
import xarray as xr

from xglmm import UnmixingWarning, open_endmembers
from xglmm.library.canonical import as_library, declare_gaps
from xglmm.library.classes import group, members

VALUES = np.random.default_rng(0).uniform(100, 5000, (6, 4))
SPECTRA = xr.DataArray(
    VALUES,
    dims=("band", "endmember"),
    coords={
        "endmember": ["oak", "sand", "pine", "clay"],
        "kind": ("endmember", ["tree", "soil", "tree", "soil"]),
        "height": ("endmember", [20, 0, 30, 0]),
    },
)


@pytest.fixture
def library():
    return group(SPECTRA, SPECTRA.kind.values)


def test_classes_are_means_in_order_of_first_appearance(library):
    assert library.endmember.values.tolist() == ["tree", "soil"]
    np.testing.assert_allclose(library, (VALUES[:, :2] + VALUES[:, 2:]) / 2)
    assert "kind" in library.coords
    assert "height" not in library.coords


def test_members_are_named_and_know_their_class(library):
    found = members(library)
    assert found.endmember.values.tolist() == ["oak", "pine", "sand", "clay"]
    assert found.member_of.values.tolist() == ["tree", "tree", "soil", "soil"]
    np.testing.assert_allclose(found, VALUES[:, [0, 2, 1, 3]])


def test_members_follow_selection_renaming_and_scaling(library):
    edited = library.isel(endmember=[1, 0], band=[4, 1, 2]) / 10000
    edited = as_library(edited.astype("float32").assign_coords(endmember=["tree", "leaf"]).T)
    found = members(edited)
    assert found.member_of.values.tolist() == ["tree", "tree", "leaf", "leaf"]
    np.testing.assert_allclose(found, VALUES[[4, 1, 2]][:, [1, 3, 0, 2]] / 10000, rtol=1e-6)


def test_an_edited_class_falls_back_on_its_mean(library):
    library[0, 0] += 50
    with pytest.warns(UnmixingWarning, match="no longer fit 'tree',"):
        found = members(library)
    assert found.endmember.values.tolist() == ["tree", "sand", "clay"]
    np.testing.assert_array_equal(found[:, 0], library[:, 0])


def test_a_library_without_classes_is_its_own_members():
    np.testing.assert_array_equal(members(SPECTRA), VALUES)


def test_members_that_share_a_name_are_numbered():
    spectra = SPECTRA.assign_coords(endmember=["a", "a", "a #1", "b"])
    assert members(group(spectra, "xxxx")).endmember.values.tolist() == [
        "a #2",
        "a #3",
        "a #1",
        "b",
    ]


@pytest.mark.parametrize("engine", ["h5netcdf", "zarr"])
@pytest.mark.parametrize("count", [1, 4])
def test_members_survive_storage(tmp_path, engine, count):
    # Enough bands to pass the 64 kB that HDF5 allows a compact attribute.
    spectra = SPECTRA.isel(band=np.arange(3000) % 6, endmember=slice(count)).drop_vars("kind")
    spectra[1, 0] = np.nan
    library = as_library(declare_gaps(group(spectra, "abab"[:count])))
    if engine == "zarr":
        library.to_zarr(tmp_path / "saved", zarr_format=2)
    else:
        library.to_netcdf(tmp_path / "saved", engine=engine)
    with xr.open_dataarray(tmp_path / "saved", engine=engine) as saved:
        found = members(as_library(saved))
    assert found.sizes["endmember"] == count
    xr.testing.assert_allclose(found, members(library))


def others():
    return group((SPECTRA[::-1] / 2).assign_coords(endmember=list("abcd")), ["wet"] * 4)


@pytest.fixture
def bare(library):
    return library.drop_vars("kind")


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("engine", [None, "h5netcdf", "zarr"])
def test_joined_libraries_keep_their_members(tmp_path, bare, step, engine):
    plain = SPECTRA[:, :1].drop_vars(["height", "kind"])
    joined = xr.concat([bare / 10, others(), plain][::step], "endmember")
    if engine == "zarr":
        joined.to_zarr(tmp_path / "saved", zarr_format=2)
    elif engine:
        joined.to_netcdf(tmp_path / "saved", engine=engine)
    if engine:
        joined = xr.load_dataarray(tmp_path / "saved", engine=engine)
    found = joined.sel(endmember=["soil", "wet", "oak"]).glmm.members()
    assert found.endmember.values.tolist() == ["sand", "clay", "a", "b", "c", "d", "oak"]
    np.testing.assert_allclose(found, np.c_[VALUES[:, 1::2] / 10, VALUES[::-1] / 2, VALUES[:, 0]])


def test_libraries_cut_to_the_same_bands_are_joined(bare):
    short = group(SPECTRA[2:].drop_vars("kind"), ["all"] * 4)
    found = xr.concat([bare[2:], short], "endmember").glmm.members()
    np.testing.assert_allclose(found, VALUES[2:, [0, 2, 1, 3, 0, 1, 2, 3]])


def test_joined_classes_of_one_name_pool_their_members(bare):
    joined = as_library(xr.concat([bare, others().assign_coords(endmember=["soil"])], "endmember"))
    assert members(joined).member_of.values.tolist() == ["tree"] * 2 + ["soil"] * 6
    np.testing.assert_allclose(joined[:, 1], np.c_[VALUES[:, 1::2], VALUES[::-1] / 2].mean(axis=1))


@pytest.mark.filterwarnings("ignore:In a future version of xarray")
def test_joined_libraries_share_their_gaps_and_wavelengths(bare):
    nm = np.arange(400.0, 1000, 100)
    parts = [
        declare_gaps(part.where(part.band != gap)).assign_coords(wavelength=("band", nm + gap / 99))
        for gap, part in enumerate([bare, others()])
    ]
    parts = list(map(as_library, parts))
    joined = as_library(xr.concat(parts, "endmember"))
    assert joined.good_band.values.tolist() == [False] * 2 + [True] * 4
    assert joined.wavelength.values.tolist() == nm.tolist()
    assert members(joined).sizes["endmember"] == 8
    with pytest.raises(ValueError, match="resample"):
        as_library(
            xr.concat([parts[0], parts[1].assign_coords(wavelength=("band", nm + 9))], "endmember")
        )


def test_one_class_selected_keeps_its_members(library):
    np.testing.assert_allclose(library.sel(endmember="soil").glmm.members(), VALUES[:, 1::2])


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x + 100,
        np.sqrt,
        lambda x: x - x.min("endmember") / 9,
        lambda x: x.assign_coords(endmember=["a", "b"]) + 9,
    ],
)
def test_a_loss_of_members_is_said_once(library, change):
    with pytest.warns(UnmixingWarning, match="no longer fit .*'(soil|b)'"):
        changed = as_library(change(library))
    assert members(as_library(changed)).sizes["endmember"] == 2


def test_members_in_the_attributes_of_earlier_releases(tmp_path, library):
    attrs = {
        "member_names": SPECTRA.endmember.values.tolist(),
        "member_classes": SPECTRA.kind.values.tolist(),
        "member_spectra": VALUES.ravel(),
    }
    coords = {"endmember": ["leaf", "soil"], "member_band": ("band", np.arange(6))}
    earlier = xr.DataArray(library.values, coords, library.dims, attrs=attrs)[1:] * 2
    earlier.to_netcdf(tmp_path / "earlier.nc")
    joined = xr.concat([others()[1:], open_endmembers(tmp_path / "earlier.nc")], "endmember")
    for found in (earlier.glmm.members(), joined.glmm.members()[:, 4:]):
        assert found.member_of.values.tolist() == ["leaf", "leaf", "soil", "soil"]
        np.testing.assert_allclose(found, 2 * VALUES[1:, [0, 2, 1, 3]])


def test_files_read_together_keep_their_members(tmp_path, bare):
    bare.to_netcdf(tmp_path / "a.nc")
    others().to_netcdf(tmp_path / "b.nc")
    found = open_endmembers(tmp_path / "*.nc").glmm.members()
    assert found.member_of.values.tolist() == ["tree"] * 2 + ["soil"] * 2 + ["wet"] * 4
