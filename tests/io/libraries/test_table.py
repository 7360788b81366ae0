import numpy as np
import pytest

from xglmm._messages import UnmixingWarning
from xglmm.io.libraries import open_endmembers

NM = [450.5, 550, 650, 1650]
VALUES = np.array([[0.1, 0.05], [0.2, 0.12], [0.15, 0.04], [0.35, 0.5]])
NAMES = ["Böden", "grass"]
COLUMNS = "wavelength,Böden,grass\n450.5,0.1,0.05\n550,0.2,0.12\n650,0.15,0.04\n1650,0.35,0.5\n"
ROWS = "name,450.5,550,650,1650\nBöden,0.1,0.2,0.15,0.35\ngrass,0.05,0.12,0.04,0.5\n"
BODY = COLUMNS.partition("\n")[2]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "lib.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_endmembers(path, **options)

    return read


def assert_clean(library, names=NAMES):
    assert library.endmember.values.tolist() == names
    np.testing.assert_allclose(library, VALUES)
    np.testing.assert_array_equal(library.wavelength, NM)


AS_SAVED = {
    "clean": lambda text: text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "decomposed accents": lambda text: text.replace("ö", "o\u0308"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "declared separator": lambda text: "sep=|\n" + text.replace(",", "|"),
    "wide digits": lambda text: text.replace("0.12", "０．１２"),
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: text.replace(",", "   "),
    "spaces and decimal commas": lambda text: text.replace(",", " ").replace(".", ","),
    "stray spaces": lambda text: text.replace(",", " , "),
    "title": lambda text: "Field spectra, June 2024\nIntegration time:,17\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n,,\n\n"),
    "margins": lambda text: "".join(f",{line},\n" for line in text.splitlines()),
    "comments": lambda text: "# made by hand\n# " + text + "# the end, 2024\n",
    "footer": lambda text: text + "Total,1,2\n",
    "note": lambda text: text + "Measured at noon\n",
}


@pytest.mark.parametrize("text", [COLUMNS, ROWS], ids=["columns", "rows"])
@pytest.mark.parametrize("way", AS_SAVED)
def test_a_table_reads_the_same_however_it_was_saved(read, text, way):
    assert_clean(read(AS_SAVED[way](text)))


def numbered(text, title):
    header, *lines = text.splitlines()
    return "\n".join([title + header, *(f"{n},{line}" for n, line in enumerate(lines, 1))])


LAYOUTS = {
    "untitled wavelengths": COLUMNS.replace("wavelength", ""),
    "another language": COLUMNS.replace("wavelength", "Długość fali"),
    "a transposed table": COLUMNS.replace("wavelength", "name"),
    "the other transposed table": ROWS.replace("name", "wavelength"),
    "untitled names": ROWS.replace("name", ""),
    "an index": numbered(COLUMNS, ","),
    "row names of R": numbered(COLUMNS, ""),
    "band numbers too": numbered(COLUMNS, "band,"),
    "an index of rows": numbered(ROWS, ","),
    "a row of units": "wavelength,Böden,grass\nnm,-,-\n" + BODY,
    "decorated titles": ROWS.replace("450.5,550,650,1650", "X450.5,550nm,wl_650,1650 nm"),
    "band centres": numbered(COLUMNS.replace("wavelength", "centre"), "band,"),
    "micrometres": ROWS.replace("450.5,550,650,1650", "0.4505,0.55,0.65,1.65"),
    "percent": "nm,Böden (%),grass [%]\n450.5,10,5\n550,20,12\n650,15,4\n1650,35,50",
    "percent signs": "nm,Böden,grass\n450.5,10%,5%\n550,20%,12%\n650,15%,4%\n1650,35%,50%",
    "spaces in titles": "Wavelength (nm) Böden grass\n" + BODY.replace(",", " "),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    assert_clean(read(LAYOUTS[layout]))


@pytest.mark.parametrize(
    "text", [BODY, "450.5,550,650,1650\n0.1,0.2,0.15,0.35\n0.05,0.12,0.04,0.5"]
)
def test_unnamed_spectra_take_the_files_name(read, text):
    assert_clean(read(text), ["lib_1", "lib_2"])


@pytest.mark.parametrize("corner", ["wavelength", ""])
def test_names_may_be_numbers(read, corner):
    assert_clean(read(f"{corner},1001,1002\n" + BODY), ["1001", "1002"])


@pytest.mark.parametrize(
    "text",
    [
        "band,a,b\nB02,0.1,0.05\nB03,0.2,0.12\nB8A,0.15,0.04\nB11,0.35,0.5",
        ",a,b\nB02,0.1,0.05\nB03,0.2,0.12\nB8A,0.15,0.04\nB11,0.35,0.5",
        "class,B02,B03,B8A,B11\na,0.1,0.2,0.15,0.35\nb,0.05,0.12,0.04,0.5",
    ],
)
def test_band_labels(read, text):
    library = read(text)
    assert library.band.values.tolist() == ["B02", "B03", "B8A", "B11"]
    assert "wavelength" not in library.coords
    np.testing.assert_array_equal(library, VALUES)


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n0.1,0.05\n0.2,0.12\n0.15,0.04\n0.35,0.5",
        "a,b\n-,-\n0.1,0.05\n0.2,0.12\n0.15,0.04\n0.35,0.5",
        "wavelength,a,b\n1,0.1,0.05\n2,0.2,0.12\n3,0.15,0.04\n4,0.35,0.5",
        ",a,b\n0,0.1,0.05\n1,0.2,0.12\n2,0.15,0.04\n3,0.35,0.5",
        "name,1,2,3,4\na,0.1,0.2,0.15,0.35\nb,0.05,0.12,0.04,0.5",
        "name,blue,green,red,pan\na,0.1,0.2,0.15,0.35\nb,0.05,0.12,0.04,0.5",
        "a,0.1,0.2,0.15,0.35\nb,0.05,0.12,0.04,0.5",
    ],
)
def test_no_wavelengths(read, text):
    library = read(text)
    assert library.endmember.values.tolist() == ["a", "b"]
    assert "wavelength" not in library.coords
    np.testing.assert_array_equal(library, VALUES)


def test_widths_and_flags_are_not_spectra(read):
    library = read("band,wavelength,fwhm,bbl,a\nblue,0.49,0.06,1,0.1\nred,0.66,0.03,0,0.2")
    assert library.fwhm.values.tolist() == [60, 30]
    np.testing.assert_array_equal(library, [[0.1], [np.nan]])


def test_wavenumbers_become_wavelengths(read):
    assert read("wavenumber,a\n4000,0.1\n5000,0.2").wavelength.values.tolist() == [2500, 2000]


@pytest.mark.parametrize("missing", ["", "NaN", "#N/A", "-9999", "-1.23e34"])
@pytest.mark.parametrize("text", [COLUMNS, ROWS], ids=["columns", "rows"])
def test_missing_cells_are_declared_gaps(read, text, missing):
    library = read(text.replace("0.05", missing))
    assert library.good_band.values.tolist() == [False, True, True, True]
    np.testing.assert_array_equal(library[0], [0.1, np.nan])


@pytest.mark.parametrize("transpose", [False, True])
def test_metadata_become_coordinates(read, transpose):
    table = [
        ["name", "class", "plot", "depth", "500", "600"],
        ["NA", "soil", "007", "1.5", "0.1", "0.2"],
        ["=1+1", "soil", "008", "2", "0.3", "0.4"],
    ]
    library = read("\n".join(map(",".join, zip(*table, strict=True) if transpose else table)))
    assert library.endmember.values.tolist() == ["NA", "=1+1"]
    assert library["plot"].values.tolist() == ["007", "008"]
    assert library["depth"].values.tolist() == [1.5, 2]


def test_thousands_are_read_where_the_file_shows_its_decimal_mark(read):
    library = read("nm;a\n900;1.234,5\n1.000;987,5")
    assert library.wavelength.values.tolist() == [900, 1000]
    assert library.values.ravel().tolist() == [1234.5, 987.5]


def test_keywords_settle_what_is_ambiguous(read):
    assert read("nm;a\n500;1,234\n600;987", decimal=".")[0, 0] == 1234
    assert read("nm;a\n500;1,234\n600;987", decimal=",")[0, 0] == 1.234
    russian = COLUMNS.replace("Böden", "почва").encode("cp1251")
    assert_clean(read(russian, encoding="cp1251"), ["почва", "grass"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROWS.replace("Böden", "grass"), "2 spectra share the names 'grass'"),
        ("soil,b\n900,400\n1200,800\n1500,500", "Column 1 .* read as a spectrum"),
        (ROWS + "lost,,,,\n", "Left out 'lost', with no value"),
        (ROWS.replace("Böden", "Grass"), "'Grass', 'grass' are separate"),
    ],
)
def test_doubts_are_warned_of(read, text, message):
    with pytest.warns(UnmixingWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no spectra"),
        ("wavelength,a,b\n", "no spectra"),
        ("name,500,600\n", "no spectra|no table"),
        ("nm;a\n500;1,234\n600;987", "Line 2.*1,234.*decimal="),
        (COLUMNS.replace("Böden", "почва").encode("cp1251"), "Line 1.*encoding="),
        (COLUMNS.replace("Böden", "łąka").encode("cp1250"), "Line 1.*encoding="),
        (COLUMNS.replace("0.12", "#DIV/0!"), "Line 3.*'#DIV/0!' in column 3"),
        (COLUMNS.replace("450.5", "about 450"), "Line 2.*'about 450' in column 1"),
        (ROWS.replace("450.5", "about 450"), "Line 1.*'about 450' in column 2"),
        ("a,b\noops,0.2\n0.3,0.1\n0.1,0.2", "Line 2.*'oops'"),
        (COLUMNS.replace("0.12", "inf"), "'grass' is inf"),
        (COLUMNS.replace(".", ","), "Line 2.*6 cells where 3"),
        (COLUMNS[:-5], "Line 5.*2 cells where 3"),
        (ROWS[:-5], "Line 3.*4 cells where 5"),
        ("what,u,v\na,0.1,0.2\nb,0.3,0.1", "each row or in each column"),
        (ROWS.replace("1650", "1.650"), "wavelength 1.650 among others in nm"),
        ("nm,a\n0,0.1\n450,0.2\n550,0.3", "wavelength 0 among others in nm"),
        (b"II*\0" + bytes(100), "open_cube"),
    ],
)
def test_bad_tables_are_refused_with_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


RECORDS = [(name, nm, VALUES[row, n]) for n, name in enumerate(NAMES) for row, nm in enumerate(NM)]


@pytest.mark.parametrize("order", [0, 1], ids=["by spectrum", "by wavelength"])
def test_a_long_table(read, order):
    records = sorted(RECORDS, key=lambda record: record[order])
    lines = [f"{name},B{NM.index(nm)},{nm},{100 * value},3" for name, nm, value in records]
    assert_clean(read("\n".join(["material,band,wavelength,reflectance (%),n", *lines])))


def test_a_long_table_of_spectra_on_different_grids(read):
    library = read("id,nm,value\n7,500,0.1\n7,600,0.2\n7,700,0.3\n9,510,0.4\n9,610,0.5\n9,710,0.6")
    assert library.sel(endmember="9").dropna("band").wavelength.values.tolist() == [510, 610, 710]


def test_a_column_of_remarks_does_not_make_a_table_long(read):
    remarks = ["detector", "VNIR", "VNIR", "VNIR", "SWIR"]
    assert_clean(read("\n".join(map(",".join, zip(COLUMNS.split(), remarks, strict=True)))))


@pytest.mark.parametrize("names", [["centre pivot", "WV-soil"], ["wave foam", "channel"]])
def test_names_that_resemble_titles_are_names(read, names):
    assert_clean(read(",".join(["wavelength", *names]) + "\n" + BODY), names)


def test_each_spectrum_may_repeat_the_wavelengths_but_not_have_its_own(read):
    rows = [f"{nm},{soil},{nm},{grass}" for nm, (soil, grass) in zip(NM, VALUES, strict=True)]
    text = "\n".join(["nm,Böden,nm,grass", *rows])
    assert_clean(read(text))
    with pytest.raises(ValueError, match="several columns of wavelengths"):
        read(text.replace(",550,", ",560,"))


def test_uncertainties_are_not_spectra(read):
    with pytest.warns(UnmixingWarning, match="Left out 'soil_std'"):
        assert read("nm,soil,soil_std\n" + BODY).endmember.values.tolist() == ["soil"]


def test_a_spectrum_in_whole_numbers_may_have_the_title_of_an_index(read):
    library = read("nm,No.,N,count\n450,1,2000,7\n550,2,2100,7\n650,3,1900,8")
    assert library.endmember.values.tolist() == ["N"]


def test_a_rising_spectrum_called_centre_is_no_wavelength(read):
    library = read("band,edge,centre\nB02,900,700\nB03,500,1200\nB04,800,2100")
    assert library.endmember.values.tolist() == ["edge", "centre"]


def test_a_row_of_dashes_is_no_metadata(read):
    assert set(read(COLUMNS.replace("\n", "\n-,-,-\n", 1)).coords) == {"wavelength", "endmember"}
