import fsspec
import numpy as np
import pytest
import xarray as xr

from xglmm._messages import UnmixingWarning
from xglmm.io.libraries import _files, open_endmembers
from xglmm.library.alignment import align
from xglmm.library.canonical import as_library
from xglmm.library.classes import members

TABLE = (
    "name,kind,500,600\noak,tree,0.1,0.2\nsand,soil,0.5,0.6\npine,tree,0.3,0.4\nlake,water,0,0\n"
)


@pytest.fixture
def table(tmp_path):
    (tmp_path / "lib.csv").write_text(TABLE)
    return tmp_path / "lib.csv"


def test_names_select_in_the_order_given(table):
    library = open_endmembers(table, names=["pine", "oak"])
    assert library.values.tolist() == [[0.3, 0.1], [0.4, 0.2]]
    assert library.attrs["format"] == "Table"
    assert library.encoding["source"] == str(table)


def test_names_may_be_patterns_but_an_exact_name_wins(table):
    table.write_text(TABLE + "p*,tree,0.2,0.2\n")
    assert open_endmembers(table, names=["?A*", "sand"]).endmember.values.tolist() == [
        *("oak", "sand", "lake")
    ]
    assert open_endmembers(table, names="p*").endmember.values.tolist() == ["p*"]
    assert open_endmembers(table, by="kind", names="t*").endmember.values.tolist() == ["tree"]


def test_names_select_classes(table):
    library = open_endmembers(table, by="Kind", names=["soil", "tree"])
    np.testing.assert_allclose(library, [[0.5, 0.2], [0.6, 0.3]])
    assert members(library).endmember.values.tolist() == ["sand", "oak", "pine"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": "oaks"}, "Did you mean 'oak'"),
        ({"by": "kinds"}, "Did you mean 'kind'"),
        ({"by": "kind", "names": ["trees"]}, "no class 'trees'.*Did you mean 'tree'"),
        ({"names": "Pi"}, r"give 'Pi\*'"),
        ({"names": "z*"}, "no spectrum named"),
        ({"names": []}, "empty"),
        ({"decimal": ";"}, "decimal must be"),
        ({"encoding": "klingon"}, "unknown"),
    ],
)
def test_wrong_options_are_refused(table, options, message):
    with pytest.raises(ValueError, match=message):
        open_endmembers(table, **options)


def test_a_spectrum_without_a_class_is_named(table):
    table.write_text(TABLE.replace("soil", ""))
    with pytest.raises(ValueError, match="empty for 'sand'"):
        open_endmembers(table, by="kind")


@pytest.mark.parametrize("name", ["absent.csv", "*.csv", "."])
def test_nothing_there(tmp_path, name):
    with pytest.raises(FileNotFoundError, match="no library"):
        open_endmembers(tmp_path / name)


def test_a_file_over_the_limit_is_refused(table, monkeypatch):
    monkeypatch.setattr(_files, "MAX_BYTES", 10)
    with pytest.raises(ValueError, match="over the limit"):
        open_endmembers(table)


@pytest.mark.parametrize("name", ["", "/lib.csv", "/*.csv"])
def test_urls(tmp_path, name):
    folder = f"memory://{tmp_path.name}"
    fsspec.filesystem("memory").pipe(f"{folder}/lib.csv", TABLE.encode())
    assert open_endmembers(folder + name).shape == (2, 4)


def test_files_on_different_grids_lose_nothing(tmp_path):
    rng = np.random.default_rng(0)
    grids = {"a": np.r_[400:900:10.0, 1200:1500:10.0], "b": np.arange(1403, 500, -7.0)}
    for name, grid in grids.items():
        spectrum = np.c_[grid, rng.random(len(grid))]
        np.savetxt(tmp_path / f"{name}.txt", spectrum, header="wavelength reflectance")
    (tmp_path / "README.txt").write_text("Two spectra.")
    library = open_endmembers(tmp_path)
    assert library.endmember.values.tolist() == ["a", "b"]
    assert len(library.encoding["source"]) == 2
    cube = xr.DataArray(
        np.zeros(150), {"wavelength": ("band", np.linspace(380, 1600, 150))}, "band"
    )
    for name in grids:
        alone = open_endmembers(tmp_path / f"{name}.txt")
        np.testing.assert_allclose(align(library, cube).sel(endmember=[name]), align(alone, cube))


def test_files_are_matched_by_band_label(tmp_path):
    (tmp_path / "a.csv").write_text("band,a\nB02,0.1\nB03,0.2")
    (tmp_path / "b.csv").write_text("band,b\nB03,0.4\nB02,0.3")
    assert open_endmembers(tmp_path).values.tolist() == [[0.1, 0.3], [0.2, 0.4]]


def test_files_with_and_without_wavelengths_are_refused(table, tmp_path):
    (tmp_path / "bare.csv").write_text("a,b\n0.2,0.1\n0.1,0.3")
    with pytest.raises(ValueError, match=r"bare\.csv cannot be matched"):
        open_endmembers([table, tmp_path / "bare.csv"])


def test_files_on_different_scales_are_warned_of(table, tmp_path):
    (tmp_path / "packed.csv").write_text("nm,roof\n500,2000\n600,3000")
    with pytest.warns(UnmixingWarning, match="different scales"):
        open_endmembers([table, tmp_path / "packed.csv"])


SOIL = "soil.alfisol.fragiboralf.none.all.86p1994.jhu.becknic.spectrum.txt"
# Shape, first and last wavelength, the start of the first name, and the first value.
REAL = {
    "libraries/USGS_1995_Library.mat": (
        (224, 498),
        (383.15, 2508.2),
        "Acmite NMNH133746",
        0.041586239,
    ),
    "libraries/basic_endmember_library.csv": ((224, 3), (365.93, 2495.336), "SOIL", 222.82764),
    "libraries/ecostress_a.spectrum.txt": ((561, 1), (300, 15000), "Construction", 0.0882),
    "libraries/emit_click_data.csv": ((285, 10), (381.006, 2492.924), "0", 0.018037235),
    "libraries/endmembers_houston.mat": ((144, 4), None, "endmembers_houston_1", 0.01412442),
    "libraries/excel_csv_example.csv": ((2151, 6), (350, 2500), "BAPI_1_Old", 0.029907192),
    "libraries/library_berlin.sli": ((177, 75), (460, 2409), "red clay tile 1", 589.95612),
    "libraries/ribb00001.asd.txt": ((2151, 1), (350, 2500), "ribb00001.asd", 0.98379369),
    f"libraries/{SOIL}": ((2844, 1), (14011.2, 400), "Pale brown silty loam", 0.016553),
    "hysu/DLR_HySU_HS_library.lib": ((135, 6), (417.4, 902.79), "Bitumen", 644),
    "hysu/DLR_HySU_HS_library_ASCII.txt": ((135, 6), (417.4, 902.79), "Bitumen", 644),
    "hysu/DLR_HySU_SVC.lib": ((135, 6), (417.4, 902.79), "Mean SVC 'Bitumen'", 658.599365),
    "hysu/DLR_HySU_SVC_ASCII.txt": ((135, 6), (417.4, 902.79), "Mean SVC 'Bitumen'", 658.599365),
    "field/1456045_00115.sed": ((1024, 1), (344.6, 2504.2), "1456045_00115", 0.11215),
    "field/darwin.sed": ((2151, 1), (350, 2500), "darwin", 0.038833),
    "field/HR.020824.0000.sig": ((1024, 1), (338.5, 2513.2), "HR.020824.0000", 0.0122),
    "field/250527_0942_R001_T002-en.sig": ((992, 1), (338.5, 2513.2), "250527_0942", 0.0625),
    "field/bkr1mm074ws.asc": ((2822, 1), (320, 25050.2), "bkr1mm074ws", 0.04899),
    "field/Spectral_Space_1.csv": ((2151, 4), (350, 2500), "pine_transmittance_exp", 0.05671869),
    "field/directional_reflectance.txt": ((2101, 10), (400, 2500), "directional", 0.0078),
    "field/Moffett_vca.mat": ((189, 3), None, "Moffett_vca_1", 0.006918196),
    "benchmarks/end4.mat": ((198, 4), None, "1-tree", 0),
}


@pytest.mark.parametrize("path", REAL)
def test_real_libraries(shared_data, path):
    shape, ends, name, value = REAL[path]
    has_classes = "basic" in path or "library_ASCII" in path
    library = open_endmembers(shared_data / path, by="endmember" if has_classes else None)
    assert library.shape == shape
    assert library.endmember.values[0].startswith(name)
    assert library.values[0, 0] == pytest.approx(value, rel=1e-6)
    if ends:
        assert library.wavelength.values[[0, -1]] == pytest.approx(ends, abs=1e-3)
    else:
        assert "wavelength" not in library.coords
    assert library.isnull().sum() == (410 if "emit" in path else 0)
    xr.testing.assert_identical(as_library(library), library)


@pytest.mark.parametrize("name", ["illumination", "wavelength", "physical", "jasper_mix"])
def test_the_endmembers_beside_a_scene(shared_data, name):
    path = shared_data / f"scenes/{name}.nc"
    library = open_endmembers(path)
    np.testing.assert_array_equal(library, xr.load_dataset(path).endmembers)
    assert library.wavelength.values[[0, -1]] == pytest.approx((399.37, 2457.24), abs=1e-3)


@pytest.mark.parametrize("by", ["endmember", "Class"])
def test_real_repeated_names_are_a_class(shared_data, by):
    library = open_endmembers(shared_data / "libraries/basic_endmember_library.csv", by=by)
    assert members(library).member_of.values.tolist() == ["SOIL", "SOIL", "SOIL", "PV", "NPV"]


def test_real_classes_keep_their_water_gaps(shared_data):
    library = open_endmembers(shared_data / "libraries/library_berlin.hdr", by="level_1")
    assert library.endmember.values.tolist() == ["impervious", "vegetation", "soil", "water"]
    targets = np.arange(400, 2500, 7.5)
    cube = xr.DataArray(targets, {"wavelength": ("band", targets)}, "band")
    spectra = align(members(library), cube)
    assert spectra.sizes["endmember"] == 75
    runs = [(460, 1323), (1522, 1783), (2044, 2409)]
    covered = np.any([(low <= targets) & (targets <= high) for low, high in runs], axis=0)
    np.testing.assert_array_equal(spectra.good_band, covered)


@pytest.mark.parametrize(
    "path",
    [
        "cubes/berlin.hdr",
        "cubes/neon_ex.h5",
        "cubes/EMIT_L2A_RFL_001_20241006T165148_2428011_003_crop.nc",
        "cubes/enmap_potsdam_tile_64_0.tif",
        "benchmarks/jasperRidge2_R198.mat",
    ],
)
def test_real_cubes_are_not_libraries(shared_data, path):
    with pytest.raises(ValueError, match="open_cube"):
        open_endmembers(shared_data / path)
