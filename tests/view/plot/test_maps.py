import io
import subprocess
import sys

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from affine import Affine

import xglmm
from tests.shown import NAMES, ROTATED, UTM, of_abundances, scene, unmixed
from xglmm.cube.georeferencing import moved

RAMP = np.linspace(0, 1, 6 * 8).reshape(6, 8, 1)


def drawn(axis):
    return np.ma.filled(axis.images[0].get_array(), np.nan)


def colour_at(axis, x, y):
    """What a reader sees at a point of the map."""
    axis.figure.canvas.draw()
    screen = np.asarray(axis.figure.canvas.buffer_rgba())
    across, up = axis.transData.transform((x, y))
    return screen[len(screen) - 1 - int(up), int(across), :3] / 255


@pytest.mark.parametrize(
    ("crs", "transform", "label"),
    [
        ("EPSG:32633", UTM, "easting (m)"),
        ("EPSG:32633", ROTATED, "easting (m)"),
        ("EPSG:2263", Affine(10, 0, 1e6, 0, 10, 2e5), "easting (US survey foot)"),
        ("EPSG:4326", Affine(0.01, 0, 13, 0, -0.01, 52), "longitude (°)"),
        (None, None, "column"),
    ],
)
def test_a_pixel_is_drawn_where_it_lies_even_after_a_crop(crs, transform, label):
    result = of_abundances(RAMP, crs, transform)
    if crs:
        result = result.isel(y=slice(1, None), x=slice(2, None))
    (axis,) = result.glmm.plot_abundances(ax=plt.subplots(figsize=(3, 3))[1])
    for row, column in [(1, 2), (4, 7)]:
        x, y = moved(transform, column + 0.5, row + 0.5) if crs else (column, row)
        expected = plt.get_cmap("viridis")(RAMP[row, column, 0])[:3]
        np.testing.assert_allclose(colour_at(axis, x, y), expected, atol=0.01)
    assert axis.get_xlabel() == label
    assert axis.yaxis_inverted() == (crs is None)


def test_coordinates_without_a_crs_are_used_if_they_are_even():
    result = of_abundances(RAMP).assign_coords(
        y=np.arange(6) * 2.0, x=("x", 10 + np.arange(8) * 2.0, {"units": "mm"})
    )
    (axis,) = result.glmm.plot_abundances()
    assert axis.get_xlabel() == "x (mm)"
    np.testing.assert_allclose([axis.get_xlim(), axis.get_ylim()], [(9, 25), (11, -1)])
    assert result.isel(x=[0, 1, 7]).glmm.plot_abundances()[0].get_xlabel() == "column"


def test_a_large_scene_is_thinned_and_keeps_its_extent():
    columns = da.broadcast_to(da.arange(5000, chunks=2500)[:, None] / 5000, (3000, 5000, 1))
    result = xr.Dataset({"abundances": (("y", "x", "endmember"), columns)})
    (axis,) = result.glmm.plot_abundances()
    assert 500 <= min(drawn(axis).shape) <= max(drawn(axis).shape) <= 700
    assert axis.get_xlim() == (-0.5, 4999.5)
    width = drawn(axis).shape[1]
    np.testing.assert_allclose(drawn(axis)[0], (np.arange(width) + 0.5) / width, atol=1 / width)


def test_each_abundance_has_a_panel_with_gaps_and_its_name_as_text():
    result = unmixed()
    axes = result.glmm.plot_abundances()
    for at, axis in enumerate(axes):
        np.testing.assert_array_equal(drawn(axis), result["abundances"][..., at])
        assert axis.get_title() == NAMES[at]
        assert axis.images[0].get_clim() == (0, 1)
    assert np.isnan(drawn(axes[0])[0, 0])
    axes[2].set_title("")  # matplotlib's font has no 水
    axes[0].figure.savefig(io.BytesIO())  # typesetting the first name would raise


def test_one_selected_endmember_is_drawn():
    (axis,) = unmixed().sel(endmember="_tree").glmm.plot_abundances()
    assert axis.get_title() == "_tree"
    np.testing.assert_array_equal(drawn(axis), unmixed()["abundances"][..., 1])


def test_the_composite_blends_the_colours_of_its_legend():
    result = unmixed()
    axis = result.glmm.plot_composite()
    assert [text.get_text() for text in axis.get_legend().get_texts()] == NAMES
    colours = [patch.get_facecolor()[:3] for patch in axis.get_legend().get_patches()]
    expected = result["abundances"].values[3, 4] @ colours
    np.testing.assert_allclose(drawn(axis)[3, 4], [*expected, 1], atol=1e-6)
    assert drawn(axis)[0, 0, 3] == 0


def test_the_composite_takes_names_for_red_green_and_blue():
    result = unmixed()
    image = drawn(result.glmm.plot_composite([NAMES[2], NAMES[0]]))
    np.testing.assert_allclose(image[3, 4, :3], [*result["abundances"].values[3, 4, [2, 0]], 0])
    with pytest.raises(ValueError, match="Did you mean '_tree'"):
        result.glmm.plot_composite(["tree"])
    with pytest.raises(ValueError, match="one to three"):
        result.glmm.plot_composite(NAMES * 2)


def test_the_legend_of_a_large_library_names_the_most_abundant():
    axis = of_abundances(np.arange(75).reshape(1, 1, 75) / 2775).glmm.plot_composite()
    names = [text.get_text() for text in axis.get_legend().get_texts()]
    assert names == [f"m{number}" for number in range(55, 75)]
    axis.figure.canvas.draw()  # warns if the legend leaves the map no room


def test_the_fit_shows_the_errors_that_the_result_has():
    result = unmixed()
    rmse, sam = result.glmm.plot_fit()
    np.testing.assert_array_equal(drawn(rmse), result["rmse"])
    np.testing.assert_allclose(drawn(sam), result["sam"] * 180 / np.pi, rtol=1e-6)
    assert len(result.drop_vars("rmse").glmm.plot_fit()) == 1
    with pytest.raises(ValueError, match=r"variables=\['rmse'\]"):
        result.drop_vars(["rmse", "sam"]).glmm.plot_fit()


def test_uncertainty_is_on_one_scale():
    result = unmixed()
    with pytest.raises(ValueError, match="method='bayes'"):
        result.glmm.plot_uncertainty()
    axes = result.assign(abundance_std=result["abundances"] / 10).glmm.plot_uncertainty()
    np.testing.assert_array_equal(drawn(axes[1]), result["abundances"][..., 1] / 10)
    assert len({axis.images[0].get_clim() for axis in axes}) == 1


def test_compare_matches_endmembers_by_name():
    first, second = unmixed(), unmixed("fcls")["abundances"].isel(endmember=[2, 0])
    axes = xglmm.plot.compare({"GLMM": first, "$FCLS": second})
    assert axes.shape == (2, 3)
    np.testing.assert_array_equal(drawn(axes[0, 1]), first["abundances"][..., 1])
    np.testing.assert_array_equal(drawn(axes[1, 0]), second[..., 1])
    assert np.isnan(drawn(axes[1, 1])).all()
    assert axes[1, 0].texts[0].get_text() == "$FCLS"
    with pytest.raises(TypeError, match="by name"):
        xglmm.plot.compare([first])


def test_a_stack_needs_a_slice_chosen():
    stack = of_abundances([RAMP, RAMP / 2])
    with pytest.raises(ValueError, match=r"isel\(time=0\)"):
        stack.glmm.plot_abundances()
    (axis,) = stack.isel(time=[1]).glmm.plot_abundances()
    np.testing.assert_allclose(drawn(axis), RAMP[..., 0] / 2, rtol=1e-6)


def test_what_cannot_be_drawn_is_refused_before_a_figure_is_made():
    with pytest.raises(ValueError, match="plot_rgb"):
        scene()[0].to_dataset(name="cube").glmm.plot_abundances()
    with pytest.raises(ValueError, match="plot_composite"):
        unmixed().glmm.plot_rgb()
    with pytest.raises(ValueError, match="hold some pixels"):
        unmixed().isel(x=slice(0)).glmm.plot_fit()
    assert not plt.get_fignums()
    with pytest.raises(ValueError, match="3 panels, and ax holds 1"):
        unmixed().glmm.plot_abundances(ax=plt.gca())


def test_true_colour_takes_the_nearest_bands_that_have_data():
    wavelengths = [860, 642, 630, 550, 545, 470]
    values = np.zeros((2, 3, 6))
    values[0, 0, 2] = values[0, 1, 4] = values[0, 2, 5] = 1
    values[..., 1] = values[1, 1] = np.nan
    coords = {"wavelength": ("band", wavelengths), "good_band": ("band", np.arange(6) != 3)}
    cube = xr.DataArray(values, coords, ("y", "x", "band"))
    axis = cube.transpose("band", "x", "y").glmm.plot_rgb()
    assert axis.get_title() == "True colour: 630, 545, 470 nm"
    np.testing.assert_allclose(drawn(axis)[0, :, :3], np.eye(3))
    assert drawn(axis)[1, 1, 3] == 0
    assert cube.glmm.plot_rgb((860, 630, 545)).get_title() == "False colour: 860, 630, 545 nm"


def test_a_cube_without_visible_wavelengths_is_in_false_colour():
    cube = xr.DataArray(np.random.default_rng(0).random((2, 3, 6)), dims=("y", "x", "band"))
    assert cube.glmm.plot_rgb().get_title() == "False colour: bands 5, 3, 1"
    infrared = cube.assign_coords(wavelength=("band", np.arange(2500, 1900, -100)))
    assert infrared.glmm.plot_rgb().get_title() == "False colour: 2500, 2300, 2100 nm"
    named = cube.assign_coords(band=["blue", "green", "red", "nir", "swir16", "swir22"])
    assert named.to_dataset("band").glmm.plot_rgb().get_title().endswith("red, green, blue")
    with pytest.raises(ValueError, match="no wavelengths"):
        cube.glmm.plot_rgb((860, 650, 550))


def test_without_matplotlib_only_a_plot_fails_and_names_the_extra():
    script = """
import sys
sys.modules["matplotlib"] = None
import xglmm, xglmm.view.summary
xglmm.plot.compare({})
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "line 5" in run.stderr
    assert "xglmm[plot]" in run.stderr.splitlines()[-1]
