import numpy as np
import pytest
import xarray as xr
from affine import Affine

import xglmm
from tests.cube_files import composed, counting_computes
from tests.shown import ROTATED, UTM, of_abundances, scene, unmixed
from xglmm.analysis.totals import Totals
from xglmm.kernels.screen import Flag
from xglmm.view.summary import summarise

QUARTERS = np.broadcast_to([0.25, 0.75], (4, 5, 2))


def words(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def square_metres(result):
    totals = Totals.of(result)
    return totals.sums["area"].values * {"m²": 1, "km²": 1e6}[totals.area_unit]


def zone(south, north, degrees_wide):
    """The area between two parallels of WGS 84, in closed form."""
    e, b = 0.0818191908426, 6356752.314245
    sine = np.sin(np.radians([south, north]))
    return (
        np.radians(degrees_wide)
        * b**2
        / 2
        * np.diff(sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e)
    )


@pytest.mark.parametrize(
    ("crs", "transform", "pixel"),
    [
        ("EPSG:32633", UTM, 900),
        ("EPSG:32633", ROTATED, 4),
        ("EPSG:2263", Affine(10, 0, 1e6, 0, -10, 2e5), (10 * 1200 / 3937) ** 2),
    ],
)
def test_areas_on_a_faithful_map(crs, transform, pixel):
    result = of_abundances(QUARTERS, crs, transform)
    np.testing.assert_allclose(square_metres(result), [5 * pixel, 15 * pixel], rtol=1e-9)
    # Each pixel that is left stands for two.
    np.testing.assert_allclose(
        square_metres(result.isel(y=slice(0, 4, 2))), [5 * pixel, 15 * pixel]
    )


def test_areas_in_degrees_follow_the_latitude_across_the_date_line():
    north = np.broadcast_to((np.arange(160) < 60)[:, None], (160, 50))
    values = np.stack([north, ~north], axis=-1)
    result = of_abundances(values, "EPSG:4326", Affine(0.5, 0, 170, 0, -0.5, 90))
    expected = np.r_[zone(60, 90, 25), zone(10, 60, 25)]
    np.testing.assert_allclose(square_metres(result), expected, rtol=1e-4)
    np.testing.assert_allclose(Totals.of(result).shares, expected / expected.sum(), rtol=1e-4)


def test_areas_on_a_rotated_grid_in_degrees():
    transform = composed(Affine.translation(10, 60), Affine.rotation(40), Affine.scale(1e-5, -1e-5))
    area = square_metres(of_abundances(QUARTERS, "EPSG:4326", transform)).sum()
    assert area == pytest.approx(20 * zone(60, 60.00001, 1e-5)[0], rel=1e-5)


def test_web_mercator_gives_areas_on_the_ground():
    radius, top = 6378137, 8_400_000
    result = of_abundances(QUARTERS, "EPSG:3857", Affine(100, 0, 0, 0, -100, top))
    south, north = np.degrees(np.arctan(np.sinh(np.array([top - 400, top]) / radius)))
    expected = zone(south, north, np.degrees(500 / radius))[0]
    assert square_metres(result).sum() == pytest.approx(expected, rel=1e-6)


def test_without_an_even_grid_on_a_map_areas_are_in_pixels():
    assert "m1 75.0% 15.00 pixels" in words(summarise(of_abundances(QUARTERS)))
    assert Totals.of(of_abundances(QUARTERS, None, UTM)).area_unit == "pixels"
    uneven = of_abundances(QUARTERS, "EPSG:32633", UTM).isel(x=[0, 1, 4])
    assert Totals.of(uneven).area_unit == "pixels"


def test_a_summary_takes_one_compute():
    result = unmixed()
    lazy = result.assign({name: result[name].variable.chunk() for name in result.data_vars})
    with counting_computes() as computes:
        lines = words(summarise(lazy))
    assert len(computes) == 1
    tree = result["abundances"].values[..., 1]
    assert lines[:3] == [
        "method GLMM, 3 iterations",
        "scene 8 rows × 10 columns, 1 pixel without data",
        "grid WGS 84 / UTM zone 33N (EPSG:32633), pixels of 30 × 30 m",
    ]
    assert f"RMSE {np.nanmean(result['rmse']):.4g}" in lines[3]
    assert f"{np.degrees(np.nanmean(result['sam'])):.2f}°" in lines[3]
    assert f"_tree {np.nanmean(tree):.1%} {900 * np.nansum(tree):,.0f} m²" in lines


def test_a_summary_says_how_the_run_ended():
    result = unmixed().assign_attrs(tol=1e-3)
    assert "GLMM, not converged after 3 iterations" in summarise(result)
    assert "GLMM, converged after 3 iterations" in summarise(result.assign_attrs(converged=1))
    assert words(summarise(unmixed("fcls")))[0] == "method FCLS"


def test_a_stack_is_the_mean_of_its_slices_with_data():
    stack = of_abundances([QUARTERS, QUARTERS * np.nan, QUARTERS[..., ::-1]])
    lines = words(summarise(stack))
    assert lines[1].endswith("3 slices along time, 20 pixels without data")
    assert lines[-3:-1] == ["material share mean area", "m0 50.0% 10.0 pixels"]
    assert words(summarise(stack.isel(time=1)))[-1].startswith("m1 no data")


def test_many_materials_are_cut_to_the_largest():
    lines = words(summarise(of_abundances(np.arange(25).reshape(1, 1, 25) / 300)))
    assert lines[-21].startswith("m5 ")
    assert lines[-1].startswith("and 5 more")


def test_a_name_cannot_steer_the_terminal():
    result = of_abundances(QUARTERS).assign_coords(endmember=["\x1b[2Jgrün", "a\nb"])
    assert [line.split()[0] for line in words(summarise(result))[-2:]] == [r"\x1b[2Jgrün", r"a\nb"]


def test_it_says_when_much_is_flagged_or_the_maps_are_flat():
    result = of_abundances(QUARTERS)
    flags = np.zeros((4, 5), np.uint8)
    flags[0, :4] = Flag.NOT_EXPLAINED
    assert "Do not trust" not in summarise(result.assign(quality=(("y", "x"), flags)))
    flags[0, 4] = Flag.TOO_DARK
    result = result.assign(quality=(("y", "x"), flags))
    assert summarise(result).endswith("as it stands: much of it is flagged.")
    with pytest.warns(xglmm.UnmixingWarning, match="flat"):
        flat = xglmm.unmix(*scene(), lambda_a=1e4, tol=0, max_iter=3)
    assert "the maps are flat." in summarise(flat)


def test_what_is_masked_or_beyond_a_reprojection_is_not_flagged():
    result = unmixed("fcls")[["abundances", "quality"]].copy(deep=True)
    result["quality"][1:] = result["quality"][0, 1:] = 0
    masked = result.where(result["x"] > result["x"][2])
    moved = result.transpose(..., "y", "x").rio.reproject("EPSG:3035")
    assert (moved["quality"] == 255).any()
    for each in (masked, moved):
        assert "quality no pixel is flagged" in words(summarise(each))


@pytest.mark.parametrize(("method", "is_hinted"), [("glmm", True), ("fcls", False)])
def test_a_library_of_classes_is_pointed_to_auto(method, is_hinted):
    cube, library = scene()
    members = xr.concat([library, 1.05 * library], "endmember")
    settings = {"max_iter": 1, "tol": 0} if method == "glmm" else {}
    result = xglmm.unmix(cube, members, method=method, **settings)
    assert ("6 spectra. Try --method auto" in summarise(result)) == is_hinted
    assert "--method auto" not in summarise(unmixed(method))
