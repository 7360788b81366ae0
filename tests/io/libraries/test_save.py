import csv

import fsspec
import numpy as np
import pytest
import xarray as xr
from fsspec.implementations.local import LocalFileSystem

from xglmm.io.libraries import open_endmembers
from xglmm.io.libraries.save import save_library
from xglmm.library.canonical import as_library, declare_gaps
from xglmm.library.classes import group, members

NAMES = ["Jarosite K,Sy  200C", "=1+1", "fwhm", "soil_std", "007", "# Böden {a} (%)"]
BANDS = {
    "wavelengths": {"wavelength": [450.123456, 550, 1650.5], "fwhm": [5.0, 5.5, 10]},
    "labels": {"band": ["B02", "pan", "7"]},
    "both": {"band": ["B02", "B03", "B11"], "wavelength": [490.0, 560, 1610]},
    "neither": {},
}


def make(bands="wavelengths"):
    values = np.random.default_rng(0).random((3, len(NAMES)))
    values[1, 2] = np.nan
    coords = {name: ("band", items) for name, items in BANDS[bands].items()}
    coords["depth"] = ("endmember", [1.5, 1.5, np.nan, 2, 2, 2])
    coords["row"] = ("endmember", [-1, -1, 4, 5, 5, 5])
    coords["plot"] = ("endmember", np.array(list("112333"), dtype=object))
    spectra = xr.DataArray(values, {**coords, "endmember": NAMES}, ("band", "endmember"))
    return as_library(declare_gaps(spectra))


@pytest.mark.parametrize("suffix", [".csv", ".sli"])
@pytest.mark.parametrize("bands", BANDS)
@pytest.mark.parametrize("classes", [None, ["a, b", "a, b", "-", "1", "1", "1"]])
def test_a_library_is_read_back_the_same(tmp_path, suffix, bands, classes):
    library = as_library(group(make(bands), classes)) if classes else make(bands)
    save_library(library, tmp_path / f"new/lib{suffix}")
    found = open_endmembers(tmp_path / f"new/lib{suffix}")
    xr.testing.assert_equal(found, library)
    xr.testing.assert_equal(members(found), members(library))


def test_the_members_of_large_classes_keep_every_digit(tmp_path):
    values = np.random.default_rng(1).random((40, 300))
    library = as_library(group(as_library(values), np.arange(300) // 30))
    save_library(library, tmp_path / "lib.sli")
    np.testing.assert_array_equal(members(open_endmembers(tmp_path / "lib.sli")), values)


def test_both_formats_share_a_name_and_a_url(tmp_path):
    library = as_library(group(make(), "aabbcc"))
    urls = [f"memory://{tmp_path.name}/lib{suffix}" for suffix in (".csv", ".sli")]
    for url in urls:
        save_library(library, url)
    for url in urls:
        assert members(open_endmembers(url, names="b")).endmember.values.tolist() == NAMES[2:4]
    assert len(fsspec.filesystem("memory").ls(tmp_path.name)) == 4


def test_no_cell_is_a_formula(tmp_path):
    save_library(make(), tmp_path / "lib.csv")
    rows = list(csv.reader((tmp_path / "lib.csv").read_text("utf-8").splitlines()))
    assert rows[3][0] == "'=1+1"


@pytest.mark.parametrize("name", ["lib.csv", "lib.sli"])
def test_a_file_is_replaced_only_on_request_and_only_whole(tmp_path, name, monkeypatch):
    save_library(make(), tmp_path / name)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(FileExistsError, match="overwrite=True"):
        save_library(make("labels"), tmp_path / name)

    def fill_disk(self, path, content):
        (tmp_path / path).write_bytes(content[:5])
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(LocalFileSystem, "pipe_file", fill_disk)
        with pytest.raises(OSError, match="No room"):
            save_library(make("labels"), tmp_path / name, overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    save_library(make("labels"), tmp_path / name, overwrite=True)
    xr.testing.assert_equal(open_endmembers(tmp_path / name), make("labels"))


def test_the_header_of_a_cube_of_the_same_name_is_spared(tmp_path):
    (tmp_path / "scene.hdr").write_text("ENVI\nfile type = ENVI Standard\n")
    save_library(make(), tmp_path / "scene.sli", overwrite=True)
    assert "Standard" in (tmp_path / "scene.hdr").read_text()
    xr.testing.assert_equal(open_endmembers(tmp_path / "scene.sli"), make())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",550.0,", ",about 550,", "Line 1 .*'about 550'"),
        ("\nfwhm,", "\nTotal,", "Line 2 .* no end"),
    ],
)
def test_a_faulty_edit_is_refused(tmp_path, old, new, message):
    save_library(make(), path := tmp_path / "lib.csv")
    path.write_text(path.read_text("utf-8").replace(old, new, 1), "utf-8")
    with pytest.raises(ValueError, match=message):
        open_endmembers(path)


def test_another_suffix_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"\.csv, or in \.sli"):
        save_library(make(), tmp_path / "lib.txt")
