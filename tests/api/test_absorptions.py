import dask
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import xglmm
from tests.minerals import on_soil, with_narrow_bands
from xglmm.cli import main

LIBRARY = with_narrow_bands()
NM = LIBRARY["wavelength"].values
HELD, WINDOW = [3, 17, 29], (850, 2450)
CUBE, FRACTIONS = on_soil(LIBRARY[:, HELD], NM)


def dip(depth, centre):
    values = (0.2 + NM / 1e4) * (1 - depth * np.exp(-0.5 * ((NM - centre) / 25) ** 2))
    return xr.DataArray(values, {"wavelength": ("band", NM)}, "band")


def test_depth_and_position_are_those_of_a_known_dip():
    spectra = xr.concat([dip(0.3, 2204), dip(0.1, 2331), dip(0, 2200)], "point")
    for given in (spectra, 1e4 * spectra[:, ::-1]):
        found = given.glmm.absorptions((2080, 2440))
        assert set(found) == {"depth", "position"}
        np.testing.assert_allclose(found["depth"], [0.3, 0.1, 0], atol=0.008)
        np.testing.assert_allclose(found["position"][:2], [2204, 2331], atol=1)


def test_the_library_matches_itself_and_a_flat_pixel_nothing():
    found = LIBRARY.glmm.absorptions(WINDOW, LIBRARY)
    assert found["match"].values.tolist() == list(range(40))
    np.testing.assert_allclose(found["score"], 1, atol=1e-4)
    noise = np.random.default_rng(0).normal(0.3, 0.003, (200, len(NM)))
    noise[0] = 0.3
    flat = xr.DataArray(noise, {"wavelength": ("band", NM)}, ("point", "band"))
    assert (flat.glmm.absorptions(WINDOW, LIBRARY)["match"] == -1).all()


def test_minerals_on_a_soil_are_named_however_the_cube_is_chunked():
    cube = CUBE.copy()
    cube[0, 0] = cube[1, 0, 20:] = cube[2, 0, 100] = np.nan
    cube[3, 0] = 0
    chunked = cube.copy(data=cube.chunk(y=5, x=7, band=40).data)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("It computed.")):
        lazy = chunked.glmm.absorptions(WINDOW, LIBRARY)
    found = lazy.compute()
    xr.testing.assert_allclose(found, cube.glmm.absorptions(WINDOW, LIBRARY), atol=1e-3)
    assert (found["match"][4:, :18] == np.repeat(HELD, 6)).mean() > 0.97
    assert found["match"][:4, 0].values.tolist() == [-1, -1, 3, -1]
    assert found["depth"][:4, 0].isnull().values.tolist() == [True, True, False, True]


def test_a_spectrum_too_faint_for_the_pixel_is_no_match():
    library = xr.concat([dip(0.01, 2200), dip(0.4, 2206)], "endmember").T
    assert dip(0.2, 2200).glmm.absorptions((2080, 2400), library)["match"] == 1


def test_a_match_is_a_position_among_the_classes():
    classes = LIBRARY.assign_coords(endmember=[f"class {n // 2}" for n in range(40)])
    found = LIBRARY[:, [17]].glmm.absorptions(WINDOW, classes)
    assert found["endmember"][found["match"].compute()].item() == "class 8"


def test_a_stack_is_masked_stored_described_drawn_and_exported(tmp_path, capsys):
    coords = {"y": 5e6 - 30 * np.arange(24), "x": 4e5 + 30 * np.arange(24)}
    cube = CUBE.assign_coords(coords).rio.write_crs(32633)
    cube = cube.expand_dims(time=np.array(["2024-01-01", "2024-02-01"], "M8[ns]"))
    store = tmp_path / "found.zarr"
    cube.glmm.absorptions(WINDOW, LIBRARY, mask=cube["x"] < 400_060, store=store)
    found = xglmm.open_result(store)
    assert (found["match"][..., :2] == -1).all()
    main(["info", str(store)])
    assert "match (time, y, x)" in capsys.readouterr().out
    legend = found.isel(time=0).glmm.plot_absorptions()[2].get_legend()
    assert {f"mineral {n}" for n in HELD} <= {text.get_text() for text in legend.get_texts()}
    plt.close("all")
    found.glmm.export(tmp_path / "maps")
    with rasterio.open(tmp_path / "maps" / "2024-02-01_match.tif") as file:
        assert (file.crs, file.nodata, file.read(1)[5, 8]) == ("EPSG:32633", -1, 17)
    assert (
        "<Category>mineral 0<" in (tmp_path / "maps" / "2024-02-01_match.tif.aux.xml").read_text()
    )
    with pytest.raises(ValueError, match="these are absorptions"):
        found.glmm.areas()


@pytest.mark.parametrize(
    ("cube", "window", "words"),
    [
        (CUBE, (2.08, 2.4), "give it in nm"),
        (CUBE, 2200, "two wavelengths"),
        (CUBE.drop_vars("wavelength"), WINDOW, "need the bands' wavelengths"),
    ],
)
def test_a_window_that_cannot_be_used_is_refused(cube, window, words):
    with pytest.raises(ValueError, match=words):
        cube.glmm.absorptions(window)


def test_a_library_that_cuts_the_window_short_is_warned_of():
    with pytest.warns(xglmm.UnmixingWarning, match="All the maps are of those bands alone"):
        CUBE.glmm.absorptions(WINDOW, LIBRARY[NM < 2000])


def test_the_command_takes_a_table(tmp_path):
    pd.DataFrame([dip(0.3, 2204).values] * 3, columns=NM.round(1)).to_csv(tmp_path / "a.csv")
    main(["absorptions", f"{tmp_path}/a.csv", f"{tmp_path}/a.zarr", "--between", "2080,2400"])
    np.testing.assert_allclose(xglmm.open_result(tmp_path / "a.zarr")["position"], 2204, atol=1)


def test_few_bands_are_warned_of():
    with pytest.warns(xglmm.UnmixingWarning, match="On only 7 bands"):
        CUBE.glmm.absorptions((2100, 2200), LIBRARY)


def test_half_of_cuprites_regions_get_the_right_group(shared_data):
    data = xr.load_dataset(shared_data / "minerals" / "cuprite_regions.nc")
    usgs = xglmm.open_endmembers(shared_data / "libraries" / "USGS_1995_Library.mat")
    found = data["cube"].glmm.absorptions((2080, 2400), usgs)
    groups = {
        "alunite": "Alunite",
        "kaolinite": ("Kaolin", "Halloysite", "Dickite", "Nacrite", "Endellite"),
        "montmorillonite": ("Montmorillonite", "Illite", "Muscovite", "Rectorite"),
        "hydrated silica": ("Opal", "Chalcedony", "Chert"),
    }
    names = np.append(found["endmember"], "")[found["match"]]
    pairs = zip(names, data["label"].values, strict=True)
    assert np.mean([name.startswith(groups[label]) for name, label in pairs]) >= 0.5
