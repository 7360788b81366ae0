import json

import numpy as np
import pytest
import xarray as xr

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
    json.dumps(library.attrs["member_spectra"].tolist(), allow_nan=False)
    if engine == "zarr":
        library.to_zarr(tmp_path / "saved", zarr_format=2)
    else:
        library.to_netcdf(tmp_path / "saved", engine=engine)
    with xr.open_dataarray(tmp_path / "saved", engine=engine) as saved:
        found = members(as_library(saved))
    assert found.sizes["endmember"] == count
    xr.testing.assert_allclose(found, members(library))
