import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xglmm._messages import UnmixingWarning
from xglmm.library.canonical import as_library

NM = np.array([450.0, 550.0, 650.0, 860.0])
VALUES = np.array([[0.1, 0.05], [0.2, 0.1], [0.3, 0.04], [0.35, 0.5]])
NAMES = ["soil", "grass"]
CLEAN = xr.DataArray(
    VALUES, {"wavelength": ("band", NM), "endmember": NAMES}, ("band", "endmember")
)
FRAME = pd.DataFrame(VALUES, index=NM, columns=NAMES)

FORMS = {
    "clean": CLEAN,
    "transposed": CLEAN.T,
    "dask": CLEAN.chunk(1),
    "micrometres as dimension": xr.DataArray(
        VALUES.T, [("class", NAMES), ("wavelengths", NM / 1e3)]
    ),
    "wavelengths as band": xr.DataArray(VALUES, [("bands", NM), ("material", NAMES)]),
    "unknown dimensions": xr.DataArray(VALUES.T, {"wl": ("b", NM), "a": NAMES}, ("a", "b")),
    "metadata on wavelengths": CLEAN.assign_coords(wavelength_units=("endmember", ["nm", "nm"])),
    "frame": FRAME,
    "frame with a column": FRAME.rename_axis("Wavelength (nm)").reset_index(),
    "frame of rows": FRAME.T,
    "frame of rows with names": FRAME.T.rename(columns=str).reset_index(names="name"),
    "frame with an index and a position": FRAME.assign(**{"Unnamed: 0": range(4), "lat": 52.5}),
    "frame of rows with a site": FRAME.T.reset_index(names="kind").assign(site="north")[
        ["site", "kind", *NM]
    ],
    "frame of rows with units": FRAME.T.rename(columns="{:g} nm".format).assign(x=[4.5, 5.5]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_library(form):
    library = as_library(FORMS[form], 4)
    assert library.dims == ("band", "endmember")
    assert isinstance(library.data, np.ndarray)
    assert library.endmember.dtype == object
    assert library.endmember.values.tolist() == NAMES
    np.testing.assert_array_equal(library, VALUES)
    np.testing.assert_array_equal(library.wavelength, NM)
    xr.testing.assert_identical(as_library(library), library)


def test_an_array_gets_names_and_floats():
    library = as_library(np.arange(8).reshape(4, 2))
    assert library.dtype == np.float64
    assert library.endmember.values.tolist() == ["endmember_1", "endmember_2"]


def test_widths_follow_the_wavelengths_into_nanometres():
    spectra = CLEAN.assign_coords(wavelength=("band", NM / 1e3), fwhm=("band", [0.01] * 4))
    assert as_library(spectra).fwhm.values.tolist() == [10] * 4


def test_band_numbers_are_not_wavelengths():
    assert (
        "wavelength"
        not in as_library(xr.DataArray(VALUES, [("band", [1, 2, 3, 4]), ("m", NAMES)])).coords
    )


@pytest.mark.parametrize("transpose", [False, True])
def test_band_labels_of_a_frame_are_kept(transpose):
    frame = FRAME.set_axis(["B02", "B03", "B04", "B8A"])
    library = as_library(frame.T if transpose else frame)
    assert library.band.values.tolist() == ["B02", "B03", "B04", "B8A"]


def test_repeated_names_are_one_class():
    library = as_library(CLEAN.assign_coords(endmember=["soil", "soil"]))
    np.testing.assert_allclose(library.sel(endmember="soil"), VALUES.mean(axis=1))
    xr.testing.assert_identical(as_library(library), library)


def test_a_band_flagged_by_the_user_is_a_gap_whatever_it_holds():
    library = as_library(CLEAN.assign_coords(good_band=("band", [True, False, True, True])))
    assert np.isnan(library[1]).all()
    assert library.good_band.values.tolist() == [True, False, True, True]


def test_a_gap_leaves_with_the_spectrum_that_had_it():
    gappy = CLEAN.where(CLEAN != 0.2).assign_coords(good_band=("band", [True, False, True, True]))
    grass = as_library(as_library(gappy).sel(endmember=["grass"]))
    np.testing.assert_array_equal(grass, VALUES[:, 1:])
    assert "good_band" not in grass.coords


@pytest.mark.parametrize(
    ("endmembers", "message"),
    [
        (VALUES.T, "look transposed"),
        (VALUES[:, 0], "2-D array"),
        (VALUES[:, :0], "empty"),
        (VALUES * 1j, "real numbers"),
        ("library.csv", "open_endmembers"),
        (CLEAN.expand_dims("y"), "two dimensions"),
        (CLEAN.where(CLEAN != 0.04), r"'grass' is nan at band 3 \(650 nm\)"),
        (CLEAN.where(CLEAN != 0.2, np.inf), "'soil' is inf at band 2"),
        (np.ma.masked_equal(VALUES, 0.2), "'endmember_1' is nan at band 2"),
    ],
)
def test_bad_endmembers_are_refused(endmembers, message):
    with pytest.raises(ValueError, match=message):
        as_library(endmembers, 4)


def test_fill_values_in_memory_are_gaps_as_in_a_file():
    library = as_library(CLEAN.where(CLEAN != 0.2, -9999))
    np.testing.assert_array_equal(library[1], [np.nan, 0.1])
    assert library.good_band.values.tolist() == [True, False, True, True]


@pytest.mark.parametrize(
    ("endmembers", "message", "count"),
    [
        (CLEAN.assign_coords(endmember=["Soil", "soil"]), "'Soil', 'soil' are separate", 2),
        (FRAME.assign(soil_sd=0.01), "Left out 'soil_sd'", 2),
        (FRAME.set_axis(["soil", "soil"], axis=1), "2 spectra share the names 'soil'", 1),
    ],
)
def test_a_library_in_memory_gets_the_warnings_of_a_file(endmembers, message, count):
    with pytest.warns(UnmixingWarning, match=message):
        assert as_library(endmembers).sizes["endmember"] == count


def test_the_titles_of_a_frame_are_read_as_a_tables_are():
    frame = pd.DataFrame(np.c_[1e7 / NM, [1, 1, 0, 1], 100 * VALUES])
    library = as_library(frame.set_axis(["wavenumber", "bbl", *["Reflectance (%)"] * 2], axis=1))
    np.testing.assert_allclose(library.wavelength, NM)
    np.testing.assert_allclose(library.dropna("band"), VALUES[[0, 1, 3]])
