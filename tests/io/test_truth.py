import tracemalloc
import warnings
from contextlib import nullcontext

import fsspec
import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr

import xglmm
from tests.scenes import georeferenced, random_scene
from xglmm.io.truth import rasters, read_truth
from xglmm.io.truth.plots import Truth

NAMES = ["tree", "soil", "water"]
SIDE, COUNT = 8, 12
COORDS = {"y": 4_999_985.0 - 30 * np.arange(SIDE), "x": 400_015.0 + 30 * np.arange(SIDE)}
GRID = georeferenced(xr.DataArray(np.zeros((SIDE, SIDE)), COORDS, ("y", "x")))
# In whole percent, so that any way of writing them is exact.
COVER = np.random.default_rng(0).multinomial(100, [0.5, 0.3, 0.2], COUNT) / 100
PIXELS = 5 * np.arange(COUNT)
LABELS = [f"P{n:02}" for n in range(COUNT)]
ORDER = np.random.default_rng(1).permutation(COUNT)
JUNE, DECEMBER = pd.to_datetime(["2024-06-15", "2024-12-15"])


def plots(unit=1, names=NAMES):
    table = pd.DataFrame((unit * COVER).round(2), columns=names)
    table.insert(0, "plot", LABELS)
    return table.assign(x=COORDS["x"][PIXELS % SIDE], y=COORDS["y"][PIXELS // SIDE])


def points(table):
    at = geopandas.points_from_xy(table["x"], table["y"], crs=32633)
    return geopandas.GeoDataFrame(table.drop(columns=["x", "y"]), geometry=at)


def in_degrees(table):
    at = points(table).to_crs(4326).geometry
    return table.drop(columns=["x", "y"]).assign(Latitude=at.y, Longitude=at.x)


def samples(**coords):
    coords = {name: ("sample", np.asarray(values)) for name, values in coords.items()}
    return xr.DataArray(np.zeros(COUNT), coords, "sample")


def raster(unit=1):
    values = np.full((SIDE * SIDE, 3), np.nan)
    values[PIXELS] = (unit * COVER).round(2)
    coords = {**COORDS, "endmember": NAMES}
    return georeferenced(xr.DataArray(values.reshape(SIDE, SIDE, 3), coords, list(coords)))


def says(words):
    return pytest.warns(xglmm.UnmixingWarning, match=words) if words else nullcontext()


def assert_reads(reference, grid=GRID, cover=COVER, pixels=None, names=NAMES, **options):
    truth = read_truth(reference, grid, names, **options)
    if pixels is None:
        pixels = PIXELS if {"y", "x"} <= set(grid.dims) else np.arange(COUNT)
    order = np.argsort(truth.pixels)
    np.testing.assert_array_equal(truth.pixels[order], pixels)
    np.testing.assert_allclose(truth.fractions[truth.plot[order]], cover, atol=1e-6)
    return truth


TEXT = plots().to_csv(index=False)
HEADER = TEXT.partition("\n")[0]
FORMS = {
    "title": "Survey of 2024,,,,,\n,,,,,\n" + TEXT,
    "preamble": "Site,North,Visits,2\nLatitude,45.1\n" + TEXT,
    "comments": "# Survey; tree, soil\n# 2024\n" + TEXT + "# end\n",
    "declared": "sep=|\n" + TEXT.replace(",", "|"),
    "commas": plots().to_csv(index=False, sep=";", decimal=","),
    "spaces": TEXT.replace(",", "  "),
    "notes": plots().assign(note="3 of 4 or 5 to 6 by 7 and 8 9 10").to_csv(index=False),
    "units": f"{HEADER}\n,%,%,%,m,m\n" + plots(100).to_csv(index=False, header=False),
    "titles": plots(100, ["Tree (%)", "% soil", "water_pct"]).to_csv(index=False),
    "signs": plots().assign(**{n: plots()[n].map("{:.0%}".format) for n in NAMES}).to_csv(),
    "grades": plots().assign(state="average").to_csv(index=False),
    "footer": TEXT + "Total,6,4,2,,\nBy the survey team,,,,,\n",
    "joined": TEXT.replace("P06", HEADER + "\nP06"),
    "row names": HEADER + "\n" + plots().to_csv(header=False),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_however_it_was_saved(tmp_path, form, encoding):
    (tmp_path / "plots.csv").write_text(FORMS[form], encoding)
    assert_reads(tmp_path / "plots.csv")


@pytest.mark.parametrize(
    ("note", "words"), [("берёза", "code page"), ("12,345", "taken for a decimal")]
)
def test_a_doubt_about_the_text_advises_no_argument(tmp_path, note, words):
    table = plots(100, [f"{name} %" for name in NAMES]).assign(note=note)
    table.to_csv(tmp_path / "plots.csv", sep=";", float_format="%.0f", encoding="cp1251")
    with says(words) as caught:
        assert_reads(tmp_path / "plots.csv")
    assert not caught[0].message.advice


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TEXT.replace("400015.0", "#REF!", 1), r"Line 2 of .*plots.csv has '#REF!' in .* 'x'"),
        ("Title\n" + TEXT.replace("P01", "P,01"), r"Line 4 of .*plots.csv has 7 cells"),
        (TEXT.replace("water", "tree"), "'tree', 'tree' for 'tree'"),
        (HEADER, r"no row below the header of .*plots.csv"),
        ("", r"no row below the header of .*plots.csv"),
        ("a,b\n1,2\n", r"columns of .*plots.csv are 'a', 'b'"),
    ],
)
def test_an_error_names_the_file_and_the_line(tmp_path, text, words):
    (tmp_path / "plots.csv").write_text(text)
    with pytest.raises(ValueError, match=words):
        read_truth(tmp_path / "plots.csv", GRID, NAMES)


def test_the_sheet_that_has_the_classes_is_read(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "plots.xlsx") as book:
        pd.DataFrame(np.ones((50, 50))).to_excel(book, sheet_name="spectra")
        pd.DataFrame({"class": NAMES, "code": [1, 2, 3]}).to_excel(book, sheet_name="legend")
        plots().to_excel(book, sheet_name="cover", startrow=3, startcol=2, index=False)
    assert_reads(path)
    with pd.ExcelWriter(path, mode="a") as book:
        plots()[:2].to_excel(book, sheet_name="more")
    with pytest.raises(ValueError, match="sheets 'cover', 'more'"):
        read_truth(path, GRID, NAMES)
    assert_reads(path, layer="cover")


def test_cells_shown_as_percent_are_not_divided_again(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["tree (%)", "x", "y"])
    for line, row in enumerate(plots()[["tree", "x", "y"]].values.tolist(), 2):
        book.active.append(row)
        book.active.cell(line, 1).number_format = "0%"
    book.save(tmp_path / "plots.xlsx")
    assert_reads(tmp_path / "plots.xlsx", cover=COVER * [1, np.nan, np.nan])


def test_numbers_typed_as_text_in_a_workbook(tmp_path):
    wide = str.maketrans("0123456789.", "０１２３４５６７８９．")
    table = plots().astype(str)
    table.assign(tree=table["tree"].str.translate(wide)).to_excel(tmp_path / "plots.xlsx")
    assert_reads(tmp_path / "plots.xlsx")


def test_a_column_of_classes_or_of_codes(tmp_path):
    table, pure = plots().drop(columns=NAMES), np.eye(3)[ORDER % 3]
    table.assign(kind=np.array(["Tree", "SOIL", "water"])[ORDER % 3]).to_csv(tmp_path / "a.csv")
    assert_reads(tmp_path / "a.csv", cover=pure)
    assert_reads(table.assign(kind=ORDER % 3 + 1.0), cover=pure, classes=dict(enumerate(NAMES, 1)))
    assert_reads(table.assign(tree_cover="tree"), cover=[[1, 0, 0]] * COUNT)
    with says("wholly of its 'kind', and 'cover' is not used"):
        read_truth(table.assign(kind="tree", cover=40), GRID, NAMES)


@pytest.mark.parametrize("some", [NAMES, NAMES[:2], NAMES[2:]])
@pytest.mark.parametrize("unit", [1, 100])
@pytest.mark.parametrize("fill", [None, -9999, -1, 255, np.inf])
@pytest.mark.parametrize("form", ["table", "raster"])
def test_units_and_fill_values(some, unit, fill, form):
    table, array = plots(unit), raster(unit)
    cover = np.where(np.isin(NAMES, some), COVER, np.nan)
    if fill:
        table.loc[:6, NAMES] = array.values.reshape(-1, 3)[PIXELS[:7]] = fill
    given = table[[*some, "x", "y"]] if form == "table" else array.sel(endmember=some)
    with warnings.catch_warnings(record=True, action="always") as caught:
        first = 7 if fill else 0
        assert_reads(given, cover=cover[first:], pixels=PIXELS[first:])
    said = " ".join(str(one.message) for one in caught)
    assert ("percent" in said, "Left out" in said) == (unit == 100, bool(fill))


def test_a_lone_high_value_is_a_fill_and_no_sign_of_percent():
    table = plots()[["tree", "x", "y"]]
    table.loc[:3, "tree"] = 99
    with says("no fractions: '99'"):
        assert_reads(table, cover=COVER[4:] * [1, np.nan, np.nan], pixels=PIXELS[4:])


def test_a_rare_class_in_whole_percent():
    rare = np.array([0, 1, 0, 5] * 3)
    with says("percent"):
        cover = np.outer(rare, [np.nan, np.nan, 0.01])
        assert_reads(plots()[["x", "y"]].assign(water=rare), cover=cover)


def test_columns_in_different_units_are_known_by_their_sum():
    with says("percent"):
        assert_reads(plots().assign(soil=plots(100)["soil"]))
    assert_reads(plots(1, [f"{name} (%)" for name in NAMES]))


def test_what_could_be_either_unit_is_said_or_refused():
    with says("though all could be fractions"):
        table = plots()[["tree", "x", "y"]].rename(columns={"tree": "tree %"})
        assert_reads(table, cover=COVER * [0.01, np.nan, np.nan])
    for unit in (10, 255, 10_000):
        with pytest.raises(ValueError, match="neither fractions nor percent"):
            read_truth(plots(unit), GRID, NAMES)


def test_overlapping_layers_are_scaled_and_empty_plots_left_out():
    table, cover = plots(), COVER.copy()
    table.loc[0, NAMES], table.loc[1, NAMES], cover[1] = 0, [0.9, 0.6, 0], [0.6, 0.4, 0]
    with says("sum to about 0"), says("as much as 150%"):
        assert_reads(table, cover=cover[1:], pixels=PIXELS[1:])


def test_a_fill_value_is_not_averaged_into_a_coarser_pixel():
    coords = {"y": 4_999_995.0 - 10 * np.arange(24), "x": 400_005.0 + 10 * np.arange(24)}
    fine = georeferenced(xr.DataArray(np.full((24, 24), 20, "u1"), coords, ("y", "x"), "tree"))
    fine[0, 0] = 255
    with says("'255'"):
        fine.attrs["units"] = "percent"
        assert_reads(fine, cover=[[0.2, np.nan, np.nan]] * 63, pixels=np.arange(1, 64))


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["green_vegetation", "soil", "Open water body"], "cut short"),
        (["vegetation_green", "vegetation_dry", "vegetation_burnt"], "Only their order"),
        (["vegetation_dry", "vegetation", "soil"], "Only their order"),
        (["végétation_sèche", "soil", "water"], "cut short"),
    ],
)
def test_names_that_a_shapefile_cut(tmp_path, names, words):
    with warnings.catch_warnings(action="ignore"):
        points(plots(1, names)).to_file(tmp_path / "plots.shp")
    with says(words):
        assert_reads(tmp_path / "plots.shp", names=names)


def test_names_in_other_spellings():
    names = ["green vegetation", "bare_soil", "water"]
    assert_reads(plots(1, ["GreenVegetation", " Bare.Soil ", "water cover"]), names=names)
    with says("nothing for 'soil', and its 'soyl'"):
        assert_reads(plots(1, ["tree", "soyl", "water"]), cover=COVER * [1, np.nan, 1])
    names = ["vegetation_a", "vegetation_b", "soil"]
    with pytest.raises(ValueError, match="could be any of"):
        read_truth(plots(1, ["vegetation", "other", "soil"]), GRID, names)


COUNTER, SITES, PARTS = np.arange(1, COUNT + 1), np.repeat(list("abc"), 4), [1, 2, 3, 4] * 3


@pytest.mark.parametrize(
    ("coords", "columns"),
    [
        ({"sample": LABELS}, {"Plot name": LABELS}),
        ({"sample": LABELS}, {"anything": [label.lower().replace("p0", "p-") for label in LABELS]}),
        ({"sample": COUNTER.astype(str)}, {"ID": [f"{n:03}" for n in COUNTER]}),
        ({"sample": COUNTER - 1, "tag": COUNTER + 40}, {"Tag": COUNTER + 40.0}),
        ({"site": SITES, "part": PARTS}, {"site": SITES, "part": PARTS}),
        ({"fid": COUNTER, "tag": LABELS}, {"fid": np.argsort(ORDER) + 1, "tag": LABELS}),
    ],
)
def test_rows_are_paired_by_any_identifier(tmp_path, coords, columns):
    table = pd.DataFrame(COVER, columns=NAMES).assign(**columns).iloc[ORDER]
    assert_reads(table, samples(**coords))
    table.reset_index(drop=True).to_csv(tmp_path / "plots.csv")
    assert_reads(tmp_path / "plots.csv", samples(**coords))


def test_rows_are_paired_by_their_index_or_an_arrays_labels():
    assert_reads(pd.DataFrame(COVER, LABELS, NAMES).iloc[ORDER], samples(sample=LABELS))
    assert_reads(pd.DataFrame(COVER, columns=NAMES).iloc[ORDER], samples(sample=COUNTER - 1))
    array = xr.DataArray(COVER, {"sample": COUNTER, "endmember": NAMES})[ORDER]
    assert_reads(array, samples(sample=COUNTER))
    assert_reads(array.to_dataset("endmember"), samples(sample=COUNTER))
    assert_reads(raster().isel(y=0), GRID.isel(y=0), COVER[:2], PIXELS[:2])


def test_rows_are_paired_by_place():
    table = plots().drop(columns="plot")
    near = in_degrees(table.assign(x=table["x"] + 4))
    grid = samples(lat=near["Latitude"], lon=near["Longitude"])
    for given in (in_degrees(table), points(table)):
        assert_reads(given.iloc[ORDER], grid)
    assert_reads(table.iloc[ORDER], samples(x=table["x"], y=table["y"]))
    with says("Left out 1 row for which no sample"):
        assert_reads(points(table), grid[1:], COVER[1:], np.arange(COUNT - 1))


def test_order_pairs_rows_only_as_a_last_resort():
    table = pd.DataFrame(COVER, columns=NAMES)
    assert_reads(table, samples(sample=COUNTER - 1))
    for given, grid in [
        (table, samples(sample=LABELS)),
        (table.assign(plot=COUNTER), samples(sample=COUNTER - 1)),
        (table.assign(stratum=PARTS), samples(sample=COUNTER)),
    ]:
        with says("in their order"):
            assert_reads(given, grid)
    with pytest.raises(ValueError, match=r"11 rows .* 12 samples"):
        read_truth(table[:-1], samples(), NAMES)
    with pytest.raises(ValueError, match="which are no samples"):
        read_truth(table.assign(sample=COUNTER), samples(sample=COUNTER - 1), NAMES)


def test_identifiers_that_repeat_or_disagree():
    table = pd.DataFrame(COVER, columns=NAMES).assign(site=SITES)
    assert_reads(table[::4], samples(site=SITES), COVER[::4].repeat(4, axis=0))
    with says("share their labels"):
        assert_reads(table, samples(site=SITES))
    with says("'site' then differs in 8"):
        assert_reads(table.assign(plot=LABELS), samples(plot=LABELS, site=SITES[::-1]))


def two_visits(june="2024-06-14", december="2024-12-20", title="date"):
    bare = plots().assign(tree=0.0, soil=1.0, water=0.0)
    visits = [bare.assign(**{title: december}), plots().assign(**{title: june})]
    return pd.concat(visits, ignore_index=True)


@pytest.mark.parametrize(
    "visits",
    [
        (),
        ("14/06/2024", "20/12/2024"),
        ("6/14/24", "12/20/24"),
        ("01.07.2024", "01.12.2024"),
        ("14 Jun 2024", "Dec 20, 2024", "Survey date"),
        ("2024-06-14T10:00:00+02:00", "2024-12-20T10:00:00Z", "time"),
        (20240614, 20241220),
        (45457, 45646),
        (2024, 2023, "year"),
        (JUNE, DECEMBER, "visited"),
    ],
)
def test_plots_of_other_dates_are_left_out(visits):
    for grid in (GRID.assign_coords(time=JUNE), GRID.expand_dims(time=[JUNE])):
        with says("12 plots without a date within"):
            assert_reads(two_visits(*visits).assign(Time="10:30"), grid)


def test_dates_that_are_in_doubt():
    june = GRID.assign_coords(time=JUNE)
    with says("with the month first"):
        assert_reads(plots().assign(date="6/10/2024"), june)
    with says("span 189 days"):
        read_truth(two_visits(), GRID, NAMES)
    with pytest.raises(ValueError, match=r"No plot .* '2023-06-15', and the result '2024-06-15'"):
        read_truth(plots().assign(date="2023-06-15"), june, NAMES)
    with pytest.raises(ValueError, match=r"Row 1 .* 'winter'"):
        read_truth(two_visits(december="winter"), june, NAMES)


def test_dates_choose_among_samples():
    both = np.r_[COVER, [[0, 1, 0]] * COUNT]
    grid = samples(sample=LABELS).expand_dims(time=[JUNE, DECEMBER])
    assert_reads(two_visits(), grid, both, np.arange(2 * COUNT))
    assert_reads(two_visits(), grid.stack(row=[...]).reset_index("row"), both, np.arange(2 * COUNT))
    with says("12 plots without a date"):
        assert_reads(two_visits(), grid[0])
    with pytest.raises(ValueError, match="fits several samples"):
        read_truth(plots(), grid, NAMES)
    times = pd.date_range("2020", periods=COUNT, freq="QS")
    series = xr.DataArray(np.zeros(COUNT), {"time": times})
    table = pd.DataFrame(COVER, columns=NAMES).assign(date=times + pd.Timedelta(days=3))
    with says("1 plot without a date"):
        assert_reads(table.iloc[ORDER], series[1:], COVER[1:], np.arange(COUNT - 1))


def test_a_date_goes_with_its_own_day_whatever_the_hour():
    days = pd.date_range(JUNE, periods=COUNT)
    series = xr.DataArray(np.zeros(COUNT), {"time": days + pd.Timedelta(hours=18)})
    assert_reads(pd.DataFrame(COVER, columns=NAMES).assign(date=days).iloc[ORDER], series)


def test_dates_choose_among_maps():
    days = pd.to_datetime(["2024-01-01", "2024-06-20"])
    maps = xr.concat([raster().roll(endmember=1), raster()], pd.Index(days, name="time"))
    stack = GRID.expand_dims(time=[JUNE - pd.Timedelta(days=90), JUNE])
    with says("1 map without a date"):
        assert_reads(maps, stack[1])
        assert_reads(maps, stack, pixels=PIXELS + SIDE**2)
    assert_reads(maps[1], stack, pixels=PIXELS + SIDE**2)
    with says("used all the same"):
        assert_reads(maps[1], stack[0])


def test_learning_heeds_a_scalar_date():
    scene = random_scene()
    cube = georeferenced(scene["cube"]).assign_coords(time=JUNE)
    table = scene["abundances"].to_dataset("endmember").to_dataframe().assign(date=DECEMBER)
    with pytest.raises(ValueError, match="No plot of the reference is within 31 days"):
        xglmm.unmix(cube, scene["endmembers"], method="cover", reference=table)


def test_plots_off_the_scene_are_named():
    table = plots()
    table.loc[0, "x"], table.loc[1, "y"] = 0, np.nan
    with says("2 plots with no place in the scene. Row 1 .* 'P00'"):
        assert_reads(table, cover=COVER[2:], pixels=PIXELS[2:])


@pytest.mark.parametrize("form", ["tif", "remote", "rotated", "nc"])
def test_a_large_map_is_read_only_under_the_scene(tmp_path, monkeypatch, form):
    side, start = 5000, 2400
    codes = np.random.default_rng(0).integers(1, 4, (3 * SIDE, 3 * SIDE), "u1")
    west, north = 400_000 - 10 * start, 5_000_000 + 10 * start
    whole = np.zeros((side, side), "u1")
    whole[start : start + 3 * SIDE, start : start + 3 * SIDE] = codes
    path = tmp_path / ("map.nc" if form == "nc" else "map.tif")
    if form == "nc":
        coords = {"y": north - 5.0 - 10 * np.arange(side), "x": west + 5.0 + 10 * np.arange(side)}
        georeferenced(xr.DataArray(whole, coords, name="cover")).to_netcdf(path, engine="h5netcdf")
    else:
        terms = (0, 10, west, -10, 0, north) if form == "rotated" else (10, 0, west, 0, -10, north)
        profile = {"crs": "EPSG:32633", "transform": rasterio.Affine(*terms), "compress": "lzw"}
        with rasterio.open(path, "w", "GTiff", side, side, 1, dtype="uint8", **profile) as file:
            file.write(whole.T if form == "rotated" else whole, 1)
    if form == "remote":
        monkeypatch.setattr(rasters, "_SMALL_BYTES", 0)
        fsspec.filesystem("memory").pipe_file("/truth/map.tif", path.read_bytes())
        path = "memory://truth/map.tif"
    shares = (codes.reshape(SIDE, 3, SIDE, 3, 1) == [1, 2, 3]).mean(axis=(1, 3)).reshape(-1, 3)
    tracemalloc.start()
    try:
        assert_reads(path, GRID, shares, np.arange(SIDE**2), classes=dict(enumerate(NAMES, 1)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < whole.nbytes / 2


def test_a_map_elsewhere_is_refused():
    elsewhere = raster().assign_coords(x=COORDS["x"] + 9000)
    with pytest.raises(ValueError, match="at no pixel"):
        read_truth(elsewhere, GRID, NAMES)


def test_weights_follow_their_plots():
    weight = COUNTER * 2.5
    plane = xr.full_like(GRID, np.nan)
    plane.values.ravel()[PIXELS] = weight
    listed = plots().assign(weight=weight).set_index("plot").to_xarray().set_coords(["x", "y"])
    for given in (
        plots().assign(Weight=weight),
        points(plots().assign(WEIGHT=weight)),
        raster().assign_coords(weight=plane),
        raster().to_dataset("endmember").assign(Weight=plane),
        raster().to_dataset("endmember").assign(weight=plane).to_dataarray("endmember"),
        raster().to_dataset(name="fractions").assign(weight=plane),
        listed,
    ):
        truth = assert_reads(given)
        np.testing.assert_array_equal(truth.weight, weight)
    np.testing.assert_array_equal(truth.of_plots(weight > 10).weight, weight[4:])
    np.testing.assert_array_equal(truth.at_most(3, 0).weight, weight)
    assert assert_reads(plots()).weight.tolist() == [1] * COUNT
    assert Truth(COVER, PIXELS, np.arange(COUNT)).weight.tolist() == [1] * COUNT
    assert np.isnan(read_truth(listed, GRID, [*NAMES, "weight"]).fractions[:, 3]).all()


def test_the_pixels_of_a_polygon_of_one_class_have_its_weight():
    boxes = [shapely.box(x, 4_999_970, x + 60, 5_000_000) for x in (400_000, 400_060)]
    drawn = geopandas.GeoDataFrame({"kind": NAMES[:2], "weight": [2, 5]}, geometry=boxes, crs=32633)
    truth = assert_reads(drawn, cover=np.eye(3)[[0, 0, 1, 1]], pixels=range(4))
    assert truth.weight.tolist() == [2, 2, 5, 5]


@pytest.mark.parametrize("wrong", [0, -1, np.nan, np.inf])
def test_a_wrong_weight_names_its_plot(wrong):
    with pytest.raises(ValueError, match=r"Row 4 .* 'P03', has the weight"):
        read_truth(plots().assign(weight=np.where(COUNTER == 4, wrong, 1)), GRID, NAMES)
    with pytest.raises(ValueError, match=r"y=4999985.0, x=400015.0 has the weight"):
        read_truth(raster().assign_coords(weight=GRID + wrong), GRID, NAMES)


def test_a_table_of_places_can_be_sampled(tmp_path):
    cube = georeferenced(random_scene()["cube"])
    table = pd.DataFrame({"plot": ["007", "b"], "x": cube["x"][[1, 4]], "y": cube["y"][[2, 0]]})
    in_degrees(table).to_csv(tmp_path / "plots.csv", sep=";", decimal=",")
    table.to_excel(tmp_path / "plots.xlsx")
    for source in (tmp_path / "plots.csv", tmp_path / "plots.xlsx", table):
        library = cube.glmm.sample(source, by="plot")
        np.testing.assert_allclose(library.sel(endmember="007"), cube[2, 1])


@pytest.mark.filterwarnings("ignore:.*taken as percent")
@pytest.mark.parametrize("seed", range(40))
def test_order_spelling_and_units_do_not_matter(tmp_path, seed):
    random = np.random.default_rng(seed)
    is_given = random.permutation(3) <= random.integers(3)
    table = plots(random.choice([1, 100])).assign(weight=COUNTER)
    table = table.drop(columns=np.array(NAMES)[~is_given])
    table = in_degrees(table) if random.integers(2) else table
    table = table.iloc[random.permutation(COUNT), random.permutation(table.shape[1])]
    spellings = [str, str.upper, str.title, " {} ".format]
    table = table.rename(columns=lambda title: random.choice(spellings)(title))
    if seed % 4:
        marks = [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}][seed % 4 - 1]
        table.to_csv(path := tmp_path / "plots.csv", index=False, **marks)
    else:
        table.to_excel(path := tmp_path / "plots.xlsx", index=False)
    for grid in (GRID, samples(sample=LABELS)):
        truth = assert_reads(path, grid, np.where(is_given, COVER, np.nan))
        np.testing.assert_array_equal(truth.weight[truth.plot[np.argsort(truth.pixels)]], COUNTER)
