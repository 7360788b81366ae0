import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xglmm
from tests import cube_files
from tests.io.cubes.test_emit import GLT_X, GLT_Y, SWATH, write_product
from tests.shown import BAD_BANDS, NAMES, UTM, as_stored, scene, unmixed
from xglmm.cube.georeferencing import moved


def curves(axis):
    return [line.get_ydata() for line in axis.lines]


def legend(axis):
    return [text.get_text() for text in axis.get_legend().get_texts()]


def test_a_pixel_shows_its_spectrum_fit_and_endmembers():
    cube, result = scene()[0], unmixed()
    left, right = result.glmm.plot_pixel(cube, row=3, column=4)
    observed, fit = curves(left)
    assert np.flatnonzero(np.isnan(observed)).tolist() == BAD_BANDS
    np.testing.assert_array_equal(observed, cube[3, 4].where(result["good_band"]))
    np.testing.assert_array_equal(fit, result["reconstruction"][3, 4])
    np.testing.assert_array_equal(left.lines[0].get_xdata(), cube["wavelength"])
    assert left.get_xlabel() == "wavelength (nm)"
    main = int(result["abundances"].values[3, 4].argmax())
    np.testing.assert_array_equal(curves(right)[0], result["endmembers"][:, main])
    np.testing.assert_array_equal(curves(right)[1], result["local_endmembers"][3, 4, :, main])
    assert legend(right)[0].startswith(f"{result['abundances'].values[3, 4, main]:.0%} ")


@pytest.mark.parametrize("method", ["fcls", "scls", "plmm"])
def test_the_fit_of_a_stored_result_is_rebuilt_where_it_can_be(method):
    result = unmixed(method)
    left, _ = as_stored(result).glmm.plot_pixel(scene()[0], row=3, column=4)
    assert legend(left) == ["observed", "fit"]
    np.testing.assert_allclose(curves(left)[1], result["reconstruction"][3, 4], atol=1e-6)
    rest = result["abundances"].values[3, 4].argsort()[:-1]
    left, _ = as_stored(result).isel(endmember=rest).glmm.plot_pixel(scene()[0], row=3, column=4)
    assert legend(left) == ["observed"]


@pytest.mark.parametrize("options", [{}, {"method": "elmm"}, {"band_groups": 4}])
def test_scaled_references_are_not_passed_off_as_the_fit(options):
    result = as_stored(unmixed(**options))
    left, _ = result.glmm.plot_pixel(scene()[0], row=3, column=4)
    assert legend(left)[1] == "mix of the scaled references"
    scaling = result["scaling"].values[3, 4]
    scaling = scaling[result["group_of_band"].values] if "band_groups" in options else scaling
    mix = (result["endmembers"].values * scaling) @ result["abundances"].values[3, 4]
    np.testing.assert_allclose(curves(left)[1], mix, atol=1e-6)


def test_a_result_of_abundances_alone_says_how_to_get_more():
    result = as_stored(unmixed()).drop_vars("scaling")
    left, _ = result.glmm.plot_pixel(scene()[0], row=3, column=4)
    assert legend(left) == ["observed"]
    assert "variables=" in left.get_title()
    with pytest.raises(ValueError, match=r"variables=\['local_endmembers'\]"):
        result.glmm.plot_variability()


def test_a_point_on_the_map_is_found_in_a_cropped_result_and_a_stacked_cube():
    cube, times = scene()[0], np.array(["2024-05-01", "2024-06-01"], "M8[ns]")
    stack = xr.concat([cube * 2, cube], "time").assign_coords(time=times)
    result = unmixed().isel(y=slice(2, None), x=slice(3, None)).assign_coords(time=times[1])
    x, y = moved(UTM, 4.9, 3.1)
    left, _ = result.glmm.plot_pixel(stack, x=x, y=y)
    assert left.get_title() == "Row 1, column 1"
    np.testing.assert_array_equal(curves(left)[0][:10], cube[3, 4, :10])


@pytest.mark.filterwarnings("ignore:.* are flagged in `quality`")
def test_a_pixel_of_an_emit_map_is_found_in_the_swath(tmp_path):
    values = np.random.default_rng(0).uniform(0.1, 0.5, (6, 7, 5)).astype("f4")
    bands = {"wavelengths": ("bands", cube_files.WAVELENGTHS), "fwhm": ("bands", np.full(5, 8.5))}
    variables = {"reflectance": ((*SWATH, "bands"), values)}
    product = write_product(tmp_path / "EMIT_L2A_RFL_001_x.nc", variables, bands)
    cube = xglmm.open_cube(product, mask_file=False)
    result = xglmm.unmix(cube, values[0, :2].T, method="fcls")
    row, column = np.argwhere(GLT_X * GLT_Y)[-1]
    left, _ = result.glmm.plot_pixel(cube, row=row, column=column)
    expected = values[GLT_Y[row, column] - 1, GLT_X[row, column] - 1]
    np.testing.assert_array_equal(curves(left)[0], expected[np.argsort(cube["wavelength"].values)])


@pytest.mark.parametrize(
    ("where", "selection", "error", "message"),
    [
        ({"row": 1}, {}, TypeError, "row= and column="),
        ({"row": 8, "column": 0}, {}, ValueError, "outside the result"),
        ({"x": 3, "y": 4}, {}, ValueError, "x=3, y=4 is outside"),
        ({"row": 0, "column": 0}, {}, ValueError, "has no data"),
        ({"row": 1, "column": 1}, {"band": slice(9)}, ValueError, "has 9 bands"),
        ({"row": 1, "column": 1}, {"x": slice(5, None)}, ValueError, "does not hold this pixel"),
    ],
)
def test_a_pixel_that_cannot_be_shown(where, selection, error, message):
    with pytest.raises(error, match=message):
        unmixed().glmm.plot_pixel(scene()[0].isel(selection), **where)


def test_spectra_are_sorted_and_broken_where_a_file_has_no_bands():
    kept = np.r_[49:29:-1, 22:-1:-1]
    result, cube = unmixed().isel(band=kept), scene()[0].isel(band=kept)
    line = result.glmm.plot_pixel(cube, row=3, column=4)[0].lines[0]
    expected = np.insert(np.sort(cube["wavelength"]), 23, np.nan)
    np.testing.assert_array_equal(line.get_xdata(), expected)
    assert line.get_ydata()[0] == scene()[0].values[3, 4, 0]


def test_the_spread_is_that_of_the_pixels_that_hold_the_endmember():
    result = as_stored(unmixed("elmm")).copy(deep=True)
    result["abundances"][:] = [0, 1, 0]
    result["abundances"][:2] = [1, 0, 0]
    result["scaling"][:] = 9
    result["scaling"][:2, :, 0] = np.linspace(1, 2, 10)
    axes = result.chunk(y=3, x=4).glmm.plot_variability()
    median, reference = curves(axes[0])
    np.testing.assert_array_equal(reference, result["endmembers"][:, 0])
    np.testing.assert_allclose(median, 1.5 * reference, rtol=1e-6)
    ribbon = np.concatenate([path.vertices for path in axes[0].collections[0].get_paths()])
    assert ribbon[:, 1].max() == pytest.approx(2 * np.nanmax(reference))
    assert np.isnan(curves(axes[2])[0]).all()
    assert axes[1].get_title() == NAMES[1]


@pytest.mark.parametrize("method", ["glmm", "fcls", "scls", "plmm"])
def test_every_method_has_a_spread_around_its_reference(method):
    for result in (unmixed(method), as_stored(unmixed(method))):
        median, reference = curves(result.glmm.plot_variability()[0])
        assert np.flatnonzero(np.isnan(median)).tolist() == BAD_BANDS
        assert np.nanmean(median) == pytest.approx(np.nanmean(reference), rel=0.3)


def test_a_stored_bayes_result_has_the_spread_that_the_scene_has(tmp_path):
    library = xglmm.synthetic.analytic_spectra(3, 40)
    rng = np.random.default_rng(0)
    fractions = np.eye(3)[rng.integers(3, size=(16, 16))]
    # The first varies only beyond band 20, the second not at all, and the third is dark.
    local = np.tile(library.values * [1, 1, 0.1], (16, 16, 1, 1))
    local[:, :, 20:, 0] *= rng.uniform(0.7, 1.3, (16, 16, 1))
    cube = np.einsum("yxbk,yxk->yxb", local, fractions) + rng.normal(0, 5e-4, (16, 16, 40))
    cube = xr.DataArray(cube, {"wavelength": library["wavelength"]}, ("y", "x", "band"))
    result = xglmm.unmix(cube, library * [1, 1, 0.1], method="bayes", store=tmp_path / "out.zarr")
    learnt_from = result["novelty"].values <= 2.2  # the others are outliers
    axes, ribbons = xglmm.open_result(tmp_path / "out.zarr").glmm.plot_variability(), []
    for at, axis in enumerate(axes):
        edge = np.concatenate([path.vertices for path in axis.collections[0].get_paths()])
        ribbons.append(pd.Series(edge[:, 1]).groupby(edge[:, 0]).agg(["min", "max"]).to_numpy())
        own = local[(fractions[..., at] == 1) & learnt_from][..., at]
        np.testing.assert_allclose(ribbons[at].T, np.percentile(own, [5, 95], axis=0), atol=0.01)
    widths = np.ptp(ribbons, axis=-1)
    assert max(widths[0, :20].max(), widths[1:].max()) < 0.01
    assert (widths[0, 20:] > 0.3 * library.values[20:, 0]).all()


def test_an_amount_of_variability_is_told_and_no_band_is_made_up_from_it():
    result = as_stored(unmixed()).drop_vars("scaling")
    result["variability"] = "endmember", [0.1, 0.2, 0.3]
    axis = result.glmm.plot_variability()[1]
    assert not axis.collections
    assert "varies by 20% RMS" in axis.get_title().replace("\n", " ")


def test_convergence_shows_the_cost_and_the_changes():
    result = unmixed().assign_attrs(tol=1e-3)
    cost, change = result.assign(scaling_term=0 * result["scaling_term"]).glmm.plot_convergence()
    assert legend(cost) == ["objective", "abundance term", "data term", "endmember term"]
    np.testing.assert_array_equal(curves(cost)[0], result["objective"])
    assert legend(change) == ["abundance change", "scaling change", "tol"]
    with pytest.raises(ValueError, match="one step"):
        unmixed("fcls").glmm.plot_convergence()
