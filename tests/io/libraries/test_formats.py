import shutil

import numpy as np
import pytest
import scipy.io
import xarray as xr

from xglmm._messages import UnmixingWarning
from xglmm.io.libraries import open_endmembers

VALUES = np.array([[1000, 500], [2000, 1200], [1500, 400]])
CLASSES = "spectra names,level\noak,tree\nsand,soil\n"


def write_envi(folder, extra="", table=None, **fields):
    fields = {"samples": 3, "lines": 2, "bands": 1, "data_type": 2, "byte_order": 1} | fields
    lines = "".join(f"{key.replace('_', ' ')} = {value}\n" for key, value in fields.items())
    (folder / "lib.hdr").write_text(
        f"ENVI\n{lines}header offset = 4\nfile type = ENVI Spectral Library\n"
        f"spectra names = {{sand,\n oak}}\nwavelength = {{0.5, 0.6, 0.7}}\n{extra}\n"
    )
    (folder / "lib.sli").write_bytes(bytes(4) + VALUES.T.astype(">i2").tobytes())
    if table:
        (folder / "lib.csv").write_text(table, encoding="utf-16")
    return folder / "lib.sli"


@pytest.mark.parametrize("name", ["lib.sli", "lib.hdr", ".", "lib.*"])
def test_envi_with_its_class_table(tmp_path, name):
    write_envi(tmp_path, "reflectance scale factor = 10000\nfwhm = {0.01, 0.01, 0.02}", CLASSES)
    library = open_endmembers(tmp_path / name)
    np.testing.assert_array_equal(library, VALUES / 10000)
    assert library.wavelength.values.tolist() == [500, 600, 700]
    assert library.fwhm.values.tolist() == [10, 10, 20]
    assert library.level.values.tolist() == ["soil", "tree"]


def test_envi_bad_bands_and_fill_are_gaps(tmp_path):
    library = open_endmembers(write_envi(tmp_path, "bbl = {0, 1, 1}\ndata ignore value = 400"))
    np.testing.assert_array_equal(library, [[np.nan, np.nan], [2000, 1200], [1500, np.nan]])


def test_a_class_table_of_other_spectra_is_not_used(tmp_path):
    with pytest.warns(UnmixingWarning, match="names none of the spectra"):
        library = open_endmembers(write_envi(tmp_path, table="name,level\na,x\nb,y"))
    assert "level" not in library.coords


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"lines": 10**12}, "truncated: it has 16 bytes"),
        ({"data_type": 1}, "describes only 10"),
        ({"bands": 5}, "image cube"),
        ({"fwhm": "{1, 2}"}, "2 items under 'fwhm' where 3"),
    ],
)
def test_a_wrong_envi_header_is_refused(tmp_path, fields, message):
    with pytest.raises(ValueError, match=message):
        open_endmembers(write_envi(tmp_path, **fields))


@pytest.mark.parametrize(("absent", "given"), [("lib.hdr", "lib.sli"), ("lib.sli", "lib.hdr")])
def test_half_an_envi_library_asks_for_the_other(tmp_path, absent, given):
    write_envi(tmp_path).with_name(absent).unlink()
    with pytest.raises(FileNotFoundError, match=absent[-4:]):
        open_endmembers(tmp_path / given)


def test_envi_plot_text(tmp_path):
    (tmp_path / "plot.txt").write_text(
        "ENVI ASCII Plot File [Mon Jun 07 11:45:37 2021]\nColumn 1: Wavelength\n"
        "Column 2: X:12 Y:7~~1\nColumn 3: red roof~~2##255,0,0\n  0.5  10  20\n  0.6  30  40\n"
    )
    library = open_endmembers(tmp_path / "plot.txt")
    assert library.endmember.values.tolist() == ["X:12 Y:7", "red roof"]
    assert library.values.tolist() == [[10, 20], [30, 40]]
    assert library.wavelength.values.tolist() == [500, 600]


ECOSTRESS = (
    "Name: Pale  loam\nType: soil\nDescription: Sampled in\n1994\n"
    "X Units: Wavelength (micrometers)\nY Units:Reflectance (percent)\nNumber of X Values: 3\n\n"
    " 0.7\t30.0\n 0.6\t20.0\n 0.5\t10.0\n"
)


def test_ecostress(tmp_path):
    (tmp_path / "a.spectrum.txt").write_text(ECOSTRESS)
    (tmp_path / "a.ancillary.txt").write_text("Chemistry: none")
    library = open_endmembers(tmp_path)
    assert library.sel(endmember="Pale loam").values.tolist() == [0.3, 0.2, 0.1]
    assert library.wavelength.values.tolist() == [700, 600, 500]
    assert library["Type"].values.tolist() == ["soil"]


def test_truncated_ecostress_is_refused(tmp_path):
    (tmp_path / "a.txt").write_text(ECOSTRESS.removesuffix(" 0.5\t10.0\n"))
    with pytest.raises(ValueError, match="2 values and its header promises 3"):
        open_endmembers(tmp_path / "a.txt")


def test_usgs_splib06(tmp_path):
    (tmp_path / "acmite.asc").write_text(
        "USGS Digital Spectral Library splib06a\n\nline 15 title\nline 16 history\n"
        "----------\nAcmite NMNH133746 Pyroxene   W1R1Ba AREF\ncopy of splib05a r 46\n"
        "  -1.23e34  0.1  0.0\n  0.4  -1.23e34  0.0\n  0.5***********  0.0\n  0.6  0.25  0.01\n"
    )
    library = open_endmembers(tmp_path / "acmite.asc")
    assert library.endmember.values.tolist() == ["Acmite NMNH133746 Pyroxene"]
    assert library.wavelength.values.tolist() == [400, 500, 600]
    np.testing.assert_array_equal(library[:, 0], [np.nan, np.nan, 0.25])


def write_record(path, title, values):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f" splib07a Record=1: {title}\n" + "".join(f" {v:.7e}\n" for v in values))


def test_usgs_splib07_finds_its_spectrometers_bands(tmp_path):
    oak = tmp_path / "ChapterV" / "splib07a_Oak_BECKa_AREF.txt"
    write_record(oak, "Oak leaf     BECKa AREF", [-1.23e34, 0.1, 0.2])
    with pytest.raises(FileNotFoundError, match="wavelength file"):
        open_endmembers(oak)
    write_record(tmp_path / "splib07a_Wavelengths_BECK.txt", "Wavelengths", [0.4, 0.5, 0.6])
    write_record(tmp_path / "splib07a_Wavelengths_NIC4.txt", "Wavelengths", [1.4, 1.5, 1.6])
    write_record(tmp_path / "splib07a_Bandpass_(FWHM)_BECK.txt", "Bandpass", [0.01] * 3)
    library = open_endmembers(tmp_path / "**" / "*.txt")
    np.testing.assert_array_equal(library.sel(endmember="Oak leaf"), [np.nan, 0.1, 0.2])
    assert library.wavelength.values.tolist() == [400, 500, 600]
    assert library.fwhm.values.tolist() == [10, 10, 10]


@pytest.fixture
def read_mat(tmp_path):
    def read(variables, **options):
        scipy.io.savemat(tmp_path / "lib.mat", variables)
        return open_endmembers(tmp_path / "lib.mat", **options)

    return read


@pytest.mark.parametrize("matrix", [VALUES, VALUES.T])
def test_mat_with_names_and_wavelengths(read_mat, matrix):
    variables = {"M": matrix, "A": np.ones((2, 9)), "names": ["sand", "oak"], "wl": [0.5, 0.6, 0.7]}
    library = read_mat(variables)
    np.testing.assert_array_equal(library, VALUES)
    assert library.endmember.values.tolist() == ["sand", "oak"]
    assert library.wavelength.values.tolist() == [500, 600, 700]


def test_mat_of_usgs_1995(read_mat):
    titles = ["Wavelengths in microns", "Resolution in microns", "Channel", "Acmite"]
    names = np.array([list(title.ljust(28).encode() + b"\n") for title in titles], dtype="u1")
    library = read_mat({"datalib": [[0.4, 0.01, 1, 0.3], [0.5, 0.01, 2, -1.23e34]], "names": names})
    np.testing.assert_array_equal(library.sel(endmember="Acmite"), [0.3, np.nan])
    assert library.wavelength.values.tolist() == [400, 500]
    assert library.mineral.values.tolist() == ["Acmite"]


def test_mat_with_several_matrices_needs_a_choice(read_mat):
    variables = {"first": VALUES, "second": 2 * VALUES}
    with pytest.raises(ValueError, match=r"'first', 'second'.*variable="):
        read_mat(variables)
    with pytest.raises(ValueError, match="Did you mean 'second'"):
        read_mat(variables, variable="secnd")
    np.testing.assert_array_equal(read_mat(variables, variable="second"), 2 * VALUES)


@pytest.mark.parametrize("cube", [{"Y": np.ones((3, 4, 5))}, {"Y": VALUES, "nRow": 1, "nCol": 2}])
def test_mat_of_a_cube_is_refused(read_mat, cube):
    with pytest.raises(ValueError, match="open_cube"):
        read_mat(cube)


def test_a_class_column_is_found_however_it_is_spelt(tmp_path):
    path = write_envi(tmp_path, table=CLASSES.replace("level", "Level 1"))
    assert open_endmembers(path, by="level_1").endmember.values.tolist() == ["soil", "tree"]


def test_names_in_an_envi_header_are_not_garbled(tmp_path):
    header = write_envi(tmp_path).with_suffix(".hdr")
    header.write_bytes(header.read_text().replace("sand", "песок").encode("cp1251"))
    with pytest.raises(ValueError, match="encoding="):
        open_endmembers(header)
    assert open_endmembers(header, encoding="cp1251").endmember[0] == "песок"


@pytest.mark.parametrize("name", ["lib.sli", "lib.hdr", "*"])
def test_a_library_in_an_archive(tmp_path, name):
    (tmp_path / "files").mkdir()
    write_envi(tmp_path / "files", table=CLASSES)
    archive = shutil.make_archive(tmp_path / "lib", "zip", tmp_path / "files")
    library = open_endmembers(f"zip://{name}::{archive}", by="level")
    np.testing.assert_array_equal(library.sel(endmember=["soil", "tree"]), VALUES)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_a_library_saved_as_netcdf(tmp_path, engine):
    library = open_endmembers(write_envi(tmp_path, "data ignore value = 400", CLASSES))
    library.to_netcdf(tmp_path / "lib.nc", engine=engine)
    xr.testing.assert_equal(open_endmembers(tmp_path / "lib.nc"), library)
    xr.Dataset({"a": library, "b": 2 * library}).to_netcdf(tmp_path / "two.nc", engine=engine)
    assert open_endmembers(tmp_path / "two.nc", variable="b")[0, 0] == 2000
    with pytest.raises(ValueError, match="variable="):
        open_endmembers(tmp_path / "two.nc")


def test_usgs_spectra_are_grouped_by_mineral_and_not_by_a_shortened_title(tmp_path):
    write_record(tmp_path / "splib07a_Wavelengths_BECK.txt", "Wavelengths", [0.4, 0.5])
    for n, title in enumerate(
        ["Talc HS21 BECKa AREF", "Talc HS21 BECKb AREF", "Opal W BECKa AREF"]
    ):
        write_record(tmp_path / f"splib07a_{n}.txt", title, [0.1 * (n + 1), 0.5])
    names = ["Talc HS21 BECKa AREF", "Talc HS21 BECKb AREF", "Opal W"]
    assert open_endmembers(tmp_path).endmember.values.tolist() == names
    np.testing.assert_allclose(open_endmembers(tmp_path, by="mineral")[0], [0.15, 0.3])


def test_a_class_table_in_the_librarys_order_may_have_a_slip(tmp_path):
    path = write_envi(tmp_path, table="name,level\nsand,soil\noka,tree\nsand,dune\n", lines=3)
    path.write_bytes(path.read_bytes() + bytes([0, 1] * 3))
    header = path.with_suffix(".hdr")
    header.write_text(header.read_text().replace("oak", "oak, sand"))
    with pytest.warns(UnmixingWarning, match="spells 'oak' differently"):
        library = open_endmembers(path, by="level")
    assert library.endmember.values.tolist() == ["soil", "tree", "dune"]


@pytest.mark.parametrize(
    "title", ["kaolini1.spc {} CM9", "splib07a_{}_CM9_BECKb_AREF", "{} CM9 BECKb AREF"]
)
def test_the_usgs_library_as_envi_has_it(tmp_path, title):
    names = [title.format("Alunite"), title.format("Kaolinite")]
    path = write_envi(tmp_path, f"spectra names = {{{', '.join(names)}}}")
    assert open_endmembers(path, by="mineral").endmember.values.tolist() == ["Alunite", "Kaolinite"]
    assert open_endmembers(path, names="kaolinite*").endmember.values.tolist() == names[1:]


@pytest.mark.parametrize("source", [".", "*", "*.spec"])
def test_envi_images_of_one_pixel_are_spectra(tmp_path, source):
    for name, values in zip(["oak", "sand"], VALUES.T, strict=True):
        values.astype("<u2").tofile(tmp_path / f"{name}.spec")
        (tmp_path / f"{name}.spec.hdr").write_text(
            "ENVI\nsamples = 1\nlines = 1\nbands = 3\ndata type = 12\ninterleave = bip\n"
            "reflectance scale factor = 10000\nwavelength = {500, 600, 700}\n"
        )
    library = open_endmembers(tmp_path / source)
    assert library.endmember.values.tolist() == ["oak", "sand"]
    assert library.wavelength.values.tolist() == [500, 600, 700]
    np.testing.assert_array_equal(library, VALUES / 10000)
