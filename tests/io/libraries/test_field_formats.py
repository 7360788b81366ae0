"""The files of spectrometers, of ENVI's regions, of the EnMAP-Box and of Excel."""

import json
import pickle
import random
import sqlite3
import struct
from contextlib import closing, suppress

import fsspec
import numpy as np
import openpyxl
import pytest
import scipy.io
import xarray as xr

from xglmm._messages import UnmixingWarning, recording_warnings
from xglmm.io.libraries import holds_library, open_endmembers, spreadsheet
from xglmm.library.classes import members

NM = np.array([400.0, 550.0, 700.0, 850.0])
TRUE = np.array([0.125, 0.25, 0.0625, 0.5])
PANEL = np.array([800.0, 1600.0, 2400.0, 400.0])


def lines(*columns, separator="  "):
    rows = zip(*columns, strict=True)
    return "".join(separator.join(f"{value:.4f}" for value in row) + "\n" for row in rows)


def sig(path):
    header = "/*** Spectra Vista SIG Data ***/\nname= a.sig\ntemp= 25.6, -5.1, -9.9\ndata= \n"
    path.write_text(header + lines(NM, PANEL, PANEL * TRUE, 100 * TRUE))


def sed(path, **columns):
    columns = columns or {"Rad. (Ref.)": PANEL, "Rad. (Target)": PANEL, "Tgt./Ref. %": 100 * TRUE}
    header = f"Comment: \nVersion: 2.3\nChannels: 4\nColumns [{len(columns) + 1}]:\nData:\n"
    titles = "\t".join(["Wvl", *columns])
    path.write_text(f"{header}{titles}\n" + lines(NM, *columns.values(), separator="\t"))


def asd(path, version=b"as7", shown=1, taken=0xFFFF):
    header = bytearray(version.ljust(484, b"\0"))
    header[186], header[199] = shown, 0 if version == b"ASD" else 2
    struct.pack_into("<ff", header, 191, 400, 150)
    struct.pack_into("<H", header, 204, 4)
    if version == b"ASD":
        path.write_bytes(header + TRUE.astype("<f4").tobytes())
        return
    between = struct.pack("<H16xH", taken, 5) + b"panel"
    path.write_bytes(header + (PANEL * TRUE).tobytes() + between + PANEL.tobytes())


def relab(path):
    notes = "\n\n A.ASC\n\n MM-074\n 1979 Etna\n Source Ang: 30.00   Detect Ang:  0.00\n"
    path.write_text("  4\n" + lines(NM, TRUE, TRUE / 50) + notes)


def roi(path, separator="  "):
    titles = separator.join(["ID", "Map X", "Map Y", "B1", "B2", "B3", "B4"])
    regions = "".join(
        f";\n; ROI name: {name}\n; ROI rgb value: {{255, 0, 0}}\n; ROI npts: {count}\n"
        for name, count in (("dry grass", 2), ("soil", 1))
    )
    pixels = np.c_[[1, 2, 1], [412.5] * 3, [5800.5] * 3, [TRUE / 2, 1.5 * TRUE, TRUE[::-1]]]
    text = lines(*pixels.T, separator=separator).replace("\n1.", "\n\n1.")
    path.write_text(
        f"; ENVI Output of ROIs (4.8)\n; Number of ROIs: 2\n{regions}; {titles}\n{text}"
    )


def profile(values=TRUE, **more):
    return {"x": list(NM / 1000), "y": list(values), "xUnit": "Micrometers", **more}


def geojson(path, *properties):
    properties = properties or [{"name": "a", "profiles": profile()}]
    features = [{"type": "Feature", "properties": each, "geometry": None} for each in properties]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def gpkg(path, *rows):
    rows = rows or [("a", json.dumps(profile()).encode(), None)]
    with closing(sqlite3.connect(path)) as database:
        database.executescript(
            "PRAGMA page_size = 512; PRAGMA journal_mode = WAL;"
            "CREATE TABLE gpkg_contents (table_name, data_type);"
            "INSERT INTO gpkg_contents VALUES ('my \"lib\"', 'features');"
            'CREATE TABLE "my ""lib""" (name, profiles, other);'
        )
        database.executemany('INSERT INTO "my ""lib""" VALUES (?, ?, ?)', rows)
        database.commit()


def xlsx(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Measured in June by the blue team"])
    spectra = [["Field spectra"], [], ["nm", "a"], *zip(NM, TRUE, strict=True)]
    for name, rows in (sheets or {"data": spectra}).items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


WRITERS = {
    "a.sig": sig,
    "a.sed": sed,
    "a.asd": asd,
    "a.asc": relab,
    "a.geojson": geojson,
    "a.gpkg": gpkg,
    "a.xlsx": xlsx,
}


def assert_true(library):
    np.testing.assert_allclose(library, TRUE[:, None])
    np.testing.assert_array_equal(library.wavelength, NM)


@pytest.mark.parametrize("name", WRITERS)
def test_one_right_spectrum_from_a_path_a_folder_or_a_url(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    url = f"memory://{tmp_path.name}/{name}"
    fsspec.filesystem("memory").pipe(url, path.read_bytes())
    for source in (path, tmp_path, url):
        assert_true(open_endmembers(source))
    assert holds_library(path)


@pytest.mark.parametrize("name", [*WRITERS, "roi.txt"])
def test_a_damaged_file_gets_a_clear_error_and_a_truncated_one_no_wrong_value(tmp_path, name):
    WRITERS.get(name, roi)(path := tmp_path / name)
    whole, rng = path.read_bytes(), random.Random(0)
    ends = [*rng.sample(range(len(whole)), 25), *range(len(whole) - 5, len(whole))]
    with recording_warnings(withheld=True):
        right = open_endmembers(path).values
        for end in ends:
            path.write_bytes(whole[:end])
            try:
                found = open_endmembers(path).values
            except ValueError as error:
                assert name in str(error)  # noqa: PT017
            else:
                # A .sig states no count, so one that ends with a whole line is only shorter.
                np.testing.assert_array_equal(found, right[: len(found) if "sig" in name else None])
        for _ in range(25):
            spoilt = bytearray(whole)
            for _ in range(3):
                spoilt[rng.randrange(len(whole))] = rng.randrange(256)
            path.write_bytes(spoilt)
            with suppress(ValueError):
                assert open_endmembers(path).ndim == 2


def test_a_folder_of_scans_has_a_spectrum_for_each(tmp_path):
    for name in ("a.sed", "b.sed", "a.sig", "c.asd"):
        WRITERS[f"a{name[1:]}"](tmp_path / name)
    (tmp_path / "c.asd.txt").write_text("Wavelength c.asd\n" + lines(NM, TRUE))
    library = open_endmembers(tmp_path)
    assert library.endmember.values.tolist() == ["a.sed", "a.sig", "b", "c.asd"]
    np.testing.assert_allclose(library, np.tile(TRUE[:, None], 4))


@pytest.mark.parametrize(
    "columns",
    [{"Reflect. [1.0]": TRUE}, {"Norm. DN (Ref.)": PANEL, "Norm. DN (Target)": PANEL * TRUE}],
)
def test_other_columns_of_spectral_evolution(tmp_path, columns):
    sed(tmp_path / "a.sed", **columns)
    assert_true(open_endmembers(tmp_path / "a.sed"))


@pytest.mark.parametrize("kind", [{"version": b"ASD"}, {"shown": 0}])
def test_other_kinds_of_asd(tmp_path, kind):
    asd(tmp_path / "scan.001", **kind)
    assert_true(open_endmembers(tmp_path / "scan.001"))


def test_a_remark_in_any_code_page_does_no_harm(tmp_path):
    sed(path := tmp_path / "a.sed")
    path.write_bytes(path.read_text().replace("Comment:", "Comment: почва").encode("cp1251"))
    assert_true(open_endmembers(path))


def test_a_raw_signal_is_not_taken_for_reflectance(tmp_path):
    asd(tmp_path / "a.asd", shown=2, taken=0)
    with pytest.raises(ValueError, match="no white reference"):
        open_endmembers(tmp_path / "a.asd")
    sed(tmp_path / "a.sed", **{"Irrad. (Ref.)": PANEL, "Rad. (Target)": PANEL})
    with pytest.raises(ValueError, match="has no reflectance"):
        open_endmembers(tmp_path / "a.sed")


def test_the_layout_of_a_format_cannot_be_stated(tmp_path):
    sig(tmp_path / "a.sig")
    with pytest.raises(ValueError, match="read as SVC, whose layout is fixed"):
        open_endmembers(tmp_path / "a.sig", skip=2)


@pytest.mark.parametrize("separator", ["  ", ", "])
def test_envi_regions_are_classes_of_their_pixels(tmp_path, separator):
    roi(tmp_path / "roi.txt", separator)
    with pytest.warns(UnmixingWarning, match="2 spectra share the names 'dry grass'"):
        library = open_endmembers(tmp_path / "roi.txt")
    np.testing.assert_allclose(library, np.c_[TRUE, TRUE[::-1]], atol=1e-4)
    assert members(library).member_of.values.tolist() == ["dry grass", "dry grass", "soil"]
    assert "band" not in library.coords


def test_profiles_have_gaps_grids_and_attributes_of_their_own(tmp_path):
    geojson(
        path := tmp_path / "lib.geojson",
        {"name": None, "depth": 2, "profiles": profile([0.1, None, 0.3, 0.4], bbl=[1, 1, 1, 0])},
        {"name": None, "depth": None, "profiles": json.dumps({"x": [550, 700], "y": [0.5, 0.6]})},
        {"name": "lost", "profiles": None},
    )
    with pytest.warns(UnmixingWarning, match="Left out feature '3'"):
        library = open_endmembers(path)
    assert library.endmember.values.tolist() == ["lib_1", "lib_2"]
    nan = np.nan
    np.testing.assert_allclose(library.T, [[0.1, nan, 0.3, nan], [nan, 0.5, 0.6, nan]])
    np.testing.assert_array_equal(library["depth"], [2, nan])


def test_a_second_field_of_profiles_is_chosen_by_name(tmp_path):
    gpkg(path := tmp_path / "a.gpkg", ("a", json.dumps(profile(2 * TRUE)), json.dumps(profile())))
    assert_true(open_endmembers(path) / 2)
    assert_true(open_endmembers(path, variable="other"))


def test_nothing_is_unpickled(tmp_path):
    gpkg(tmp_path / "a.gpkg", ("a", pickle.dumps(profile()), None))
    with pytest.raises(ValueError, match=r"pickled.*export it as GeoJSON"):
        open_endmembers(tmp_path / "a.gpkg")


def test_features_with_a_field_for_each_band_are_a_table_and_bare_shapes_no_library(tmp_path):
    bands = dict(zip(["B2", "B3", "B4", "B8"], TRUE, strict=True))
    geojson(path := tmp_path / "a.geojson", {"class": "soil", "area": 3.5, **bands})
    np.testing.assert_array_equal(open_endmembers(path).sel(endmember="soil"), TRUE)
    geojson(path, {"class": "soil", "area": 3.5})
    with pytest.raises(ValueError, match="xglmm sample"):
        open_endmembers(path)
    assert not holds_library(path)


def test_workbooks(tmp_path, monkeypatch):
    path, header = tmp_path / "a.xlsx", ["name", *NM]
    xlsx(path, june=[header, ["a", *TRUE]], july=[header, ["b", 1.125, "0,25", None, "=B2/2"]])
    with pytest.raises(ValueError, match=r"'june', 'july'.*variable="):
        open_endmembers(path)
    assert_true(open_endmembers(path, variable="june"))
    with pytest.raises(ValueError, match=r"Line 2 .* formula without a value in column 5"):
        open_endmembers(path, variable="july")
    xlsx(path, july=[header, ["b", 1.125, "0,25", None, 2]])
    np.testing.assert_array_equal(open_endmembers(path)[:, 0], [1.125, 0.25, np.nan, 2])
    monkeypatch.setattr(spreadsheet, "MAX_CELLS", 5)
    with pytest.raises(ValueError, match="over the limit"):
        open_endmembers(path)


def test_a_matlab_cell_array_has_a_class_in_each_cell(tmp_path):
    cells = np.empty(2, dtype=object)
    cells[:] = [np.c_[TRUE, 3 * TRUE], TRUE[::-1, None]]
    variables = {"cube": np.ones((2, 2, 4)), "endmembers": cells, "names": ["oak", "mud"]}
    scipy.io.savemat(tmp_path / "a.mat", variables)
    library = open_endmembers(tmp_path / "a.mat")
    np.testing.assert_array_equal(library, np.c_[2 * TRUE, TRUE[::-1]])
    assert members(library).member_of.values.tolist() == ["oak", "oak", "mud"]


def test_a_real_asd_file_equals_its_export(shared_data):
    binary = open_endmembers(shared_data / "field/ribb00001.asd")
    text = open_endmembers(shared_data / "libraries/ribb00001.asd.txt")
    xr.testing.assert_allclose(binary, text, rtol=1e-13, atol=0)


def test_a_real_geopackage_matches_its_envi_library(shared_data):
    package = open_endmembers(shared_data / "field/library_berlin.gpkg")
    binary = open_endmembers(shared_data / "libraries/library_berlin.sli")
    xr.testing.assert_equal(package.drop_vars(["fid", "name"]), binary.drop_vars("fwhm"))


def test_real_files_that_need_a_word(shared_data):
    with pytest.warns(UnmixingWarning, match="different scales"):
        library = open_endmembers(shared_data / "field/speclib.geojson")
    at_landsat = library.swap_dims(band="wavelength").sel(wavelength=[490, 560, 665, 830])
    assert at_landsat.sel(endmember="speclib_2").values.tolist() == [201, 208, 201, 180]
    with pytest.warns(UnmixingWarning, match="'Standard Deviation"):
        assert open_endmembers(shared_data / "field/BeckmanLawn.txt")[0].values == [0.0150578]
    with pytest.warns(UnmixingWarning, match="spells 'burncham' differently"):
        library = open_endmembers(shared_data / "field/earthlib_optimized.sli", by="LEVEL_2")
    assert members(library).shape == (180, 313)
    classes = members(open_endmembers(shared_data / "field/demo.mat")).member_of
    assert np.unique(classes, return_counts=True)[1].tolist() == [10, 10, 50, 10]


@pytest.mark.parametrize("name", ["a.shp", "a.dbf", "a.shp.zip", "a.fgb"])
def test_a_shapefile_with_a_field_for_each_band(tmp_path, name):
    geopandas = pytest.importorskip("geopandas")
    fields = {f"b{n}_LC08": [value, 3 * value, 0.5] for n, value in enumerate(TRUE, 1)}
    points = geopandas.points_from_xy([0, 1, 2], [0, 0, 0])
    features = geopandas.GeoDataFrame({"class": [1, 1, 2], **fields}, geometry=points, crs=4326)
    features.to_file(tmp_path / name.replace(".dbf", ".shp"))
    library = open_endmembers(tmp_path / name, by="class", names="1")
    np.testing.assert_allclose(library[:, 0], 2 * TRUE)
    features[["class", "geometry"]].to_file(tmp_path / "plain.shp")
    with pytest.raises(ValueError, match="xglmm sample"):
        open_endmembers(tmp_path / "plain.shp")


def test_empty_cells_of_a_workbook_count_for_nothing(tmp_path, monkeypatch):
    xlsx(path := tmp_path / "a.xlsx", june=[["nm", "a"], *zip(NM, TRUE, strict=True)])
    book = openpyxl.load_workbook(path)
    for cell in ("XFD2", "XFD1048576"):
        book["june"][cell].font = openpyxl.styles.Font(bold=True)
    book.save(path)
    monkeypatch.setattr(spreadsheet, "MAX_CELLS", 20)
    np.testing.assert_array_equal(open_endmembers(path)[:, 0], TRUE)


@pytest.mark.parametrize("suffix", [".xlsx", ".csv"])
@pytest.mark.parametrize(
    ("header", "columns", "names"),
    [
        (["oak,,sand,", "Wavelength,Reflectance,Wavelength,Reflectance"], "wawb", "oak,sand"),
        (["oak,,sand,", "nm,Reflectance (%),nm,Reflectance (%)"], "wAwB", "oak,sand"),
        (["oak,,sand,"], "wawb", "oak,sand"),
        ([",oak,,sand,", "wavelength,mean,sd,mean,sd"], "wasbs", "oak,sand"),
        (["Wavelength,oak,,sand,", ",mean,sd,mean,sd"], "wasbs", "oak,sand"),
        ([",oak,,sand,", "nm,wet,dry,wet,dry"], "wabab", "oak wet,oak dry,sand wet,sand dry"),
    ],
)
def test_names_in_merged_cells(tmp_path, suffix, header, columns, names):
    series = {"w": NM, "a": TRUE, "b": TRUE / 2, "A": 100 * TRUE, "B": 50 * TRUE, "s": TRUE / 50}
    rows = [line.split(",") for line in header] + np.array([series[c] for c in columns]).T.tolist()
    path = tmp_path / f"a{suffix}"
    if suffix == ".xlsx":
        xlsx(path, june=[[cell or None for cell in row] for row in rows])
    else:
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    with recording_warnings(withheld=True) as said:
        library = open_endmembers(path)
    assert len(said) == ("s" in columns)
    assert library.endmember.values.tolist() == names.split(",")
    assert library.wavelength.values.tolist() == NM.tolist()
    np.testing.assert_allclose(library.T, [series[c] for c in columns.lower() if c in "ab"])
