"""Selection where the library lacks the ground."""

import numpy as np
import pytest
import xarray as xr

import xglmm
from tests.minerals import on_soil, with_narrow_bands
from xglmm.cube import sampling

LIBRARY = with_narrow_bands()
NM = LIBRARY["wavelength"].values
HELD = ["mineral 3", "mineral 17", "mineral 29"]
CUBE, FRACTIONS = on_soil(LIBRARY.sel(endmember=HELD), NM)


def names(library):
    return set(library["endmember"].values)


def lacking():
    return pytest.warns(xglmm.UnmixingWarning, match="is the endmember 'background'")


@pytest.mark.parametrize("seed", range(4))
def test_the_minerals_on_a_soil_are_found_and_no_others(seed):
    held = LIBRARY[:, np.random.default_rng(seed).choice(40, seed, replace=False)]
    with lacking():
        few = on_soil(held, NM, seed)[0].glmm.select_endmembers(LIBRARY)
    assert names(few) == {"background", *names(held)}
    np.testing.assert_allclose(few["share"].drop_sel(endmember="background"), 0.042, atol=0.015)


@pytest.mark.parametrize(("cube_unit", "library_unit"), [(1, 1), (1e4, 1), (1, 100)])
@pytest.mark.filterwarnings("ignore:.*library is multiplied")
def test_their_maps_are_right_in_any_units(cube_unit, library_unit):
    few = (cube_unit * CUBE).glmm.select_endmembers(library_unit * LIBRARY, background=True)
    result = (cube_unit * CUBE).glmm.unmix(few, method="auto")
    assert result.attrs["method"] == "bayes"
    assert np.sqrt(((result["abundances"].sel(endmember=HELD) - FRACTIONS) ** 2).mean()) < 0.02


def test_auto_knows_a_saved_background_from_a_class_of_that_name(tmp_path):
    few = CUBE.glmm.select_endmembers(LIBRARY, background=True)
    few.glmm.save(tmp_path / "few.csv")
    with pytest.warns(xglmm.UnmixingWarning, match="takes the background for one spectrum"):
        xglmm.fit(CUBE, xglmm.open_endmembers(tmp_path / "few.csv"), method="scls")
    own = LIBRARY[:, :8].assign_coords(endmember=["background", "target"] * 4)
    assert "cover on" in repr(xglmm.plan(CUBE, own, method="auto"))


def test_unmix_names_the_background_and_a_rigid_method_is_warned_against():
    with pytest.warns(xglmm.UnmixingWarning) as said:
        result = CUBE.glmm.unmix(with_narrow_bands(160), method="fcls")
    assert "background" in names(result)
    assert any("takes the background for one spectrum" in str(one.message) for one in said)


def test_ground_alone_can_be_unmixed():
    cube = on_soil(LIBRARY[:, :0], NM)[0]
    few = cube.glmm.select_endmembers(LIBRARY, background=True)
    np.testing.assert_allclose(cube.glmm.unmix(few, method="auto")["abundances"], 1, atol=1e-6)


def test_an_outcrop_outside_the_sample_is_found(monkeypatch):
    monkeypatch.setattr(sampling, "_PATCHES", 2)
    cube = on_soil(LIBRARY[:, :0], NM, shape=(128, 128))[0]
    cube[100:102, 3:5] = 0.7 * LIBRARY.values[:, 8] + 0.3 * cube[100:102, 3:5]
    assert names(cube.glmm.select_endmembers(LIBRARY, background=True)) == {
        "background",
        "mineral 8",
    }


def test_a_class_keeps_its_members_and_excluded_bands_stay_out(tmp_path):
    classes = LIBRARY.assign_coords(endmember=[f"class {n // 2}" for n in range(40)])
    gap = {"exclude_wavelengths": (500, 600)}
    few = CUBE.glmm.select_endmembers(classes, background=True, **gap)
    few.glmm.save(tmp_path / "few.csv")
    members = xglmm.open_endmembers(tmp_path / "few.csv").glmm.members()["member_of"].to_series()
    assert members.value_counts().to_dict() == {"background": 60} | dict.fromkeys(
        ["class 1", "class 8", "class 14"], 2
    )
    assert (few.sel(endmember="background").isnull() == ((NM >= 500) & (NM <= 600))).all()


def test_a_material_without_absorptions_is_doubted_or_is_background():
    library = LIBRARY.copy()
    library[:, 0] = np.linspace(0.1, 0.6, len(NM))
    fractions = np.random.default_rng(0).dirichlet([0.3] * 2, (20, 20))
    cube = CUBE[:20, :20].copy(data=fractions @ library.values[:, :2].T)
    with pytest.warns(xglmm.UnmixingWarning, match="no deep absorption marks 'mineral 0'"):
        assert names(cube.glmm.select_endmembers(library)) == {"mineral 0", "mineral 1"}
    assert "mineral 0" not in names(cube.glmm.select_endmembers(library, background=True))


def test_the_background_can_be_refused_and_needs_pixels_and_bands():
    assert "background" not in names(CUBE.glmm.select_endmembers(LIBRARY, background=False))
    for cube in (CUBE[:2, :2], CUBE[..., ::10]):
        with pytest.raises(ValueError, match="20 bands and 20 pixels"):
            cube.glmm.select_endmembers(LIBRARY, background=True)


@pytest.mark.parametrize("excluded", [None, (0, 1990)])
def test_cuprite(shared_data, excluded):
    cube = xr.load_dataset(shared_data / "minerals" / "cuprite.nc")["cube"]
    usgs = xglmm.open_endmembers(shared_data / "libraries" / "USGS_1995_Library.mat", by="mineral")
    with lacking():
        few = cube.glmm.select_endmembers(usgs, exclude_wavelengths=excluded)
    assert names(few) == {"background", "Alunite", "Kaolinite"}
