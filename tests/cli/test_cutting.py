"""--bbox and --dates."""

import pystac
import pytest

import xglmm
from tests import multispectral_files as scene

UNMIX = "unmix items.json out.zarr --endmembers library.nc --method fcls"


@pytest.fixture
def items(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    items = scene.sentinel_2_items(tmp_path)
    pystac.ItemCollection(items).save_object("items.json")
    scene.library().rename("spectra").to_netcdf("library.nc")
    return items


@pytest.mark.parametrize(
    ("dates", "days"),
    [("2024-06-01/2024-06-11", [1, 11]), ("2024-06-02/..", [11]), ("/2024-06-01", [1])],
)
def test_items_are_cut_to_a_box_and_to_dates(run, items, dates, days):
    west, south, east, north = items[0].bbox
    code, _, said = run(
        f"{UNMIX} --bbox {west},{south},{(west + east) / 2},{north} --dates {dates}"
    )
    assert code == 0, said
    result = xglmm.open_result("out.zarr")
    assert result["time"].dt.day.values.tolist() == days
    assert 6 <= result.sizes["x"] <= 8


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{UNMIX} --bbox 399990,5799660,400350,5800020", "in degrees"),
        (f"{UNMIX} --dates 20240601", "FROM/TO"),
        (f"{UNMIX} --dates 2024-13", "FROM/TO"),
        (f"{UNMIX} --dates 2023", "from 2024-06-01 to 2024-06-11"),
        ("extract 05.10/B02.tif out.csv --bbox -3,40,-2,41", "for STAC items"),
        ("extract 05.10/B02.tif out.csv --dates 2024", "needs a stack"),
    ],
)
def test_cuts_that_cannot_be_made(run, items, line, message):
    code, _, said = run(line)
    assert code == 2
    assert message in said
