import numpy as np
import pytest
from matplotlib.colors import to_rgb

from tests.shown import of_abundances
from xglmm.kernels.screen import Flag


def test_each_flag_has_the_colour_of_its_entry_in_the_legend():
    flags = [0, Flag.NO_DATA, Flag.TOO_DARK, Flag.NOT_EXPLAINED | Flag.MISSING_BANDS]
    result = of_abundances(np.ones((1, 4, 1))).assign(quality=(("y", "x"), np.uint8([flags])))
    axis = result.glmm.plot_quality(colors={"too_dark": "red"})
    legend = axis.get_legend()
    key = {
        text.get_text(): patch.get_facecolor()[:3]
        for text, patch in zip(legend.get_texts(), legend.legend_handles, strict=True)
    }
    labels = ["not flagged", "no data", "too dark", "not explained by the library"]
    np.testing.assert_allclose(axis.images[0].get_array()[0], [key[label] for label in labels])
    assert key["too dark"] == to_rgb("red")


@pytest.mark.parametrize("vmax", [None, 10])
def test_novelty_turns_from_blue_to_warm_at_one(vmax):
    result = of_abundances(np.ones((1, 2, 1))).assign(novelty=(("y", "x"), [[0.9, 1.1]]))
    (image,) = result.glmm.plot_novelty(vmax=vmax).images
    below, above = image.to_rgba(image.get_array())[0]
    assert below[2] > below[0]
    assert above[0] > above[2]
    with pytest.raises(ValueError, match="has no novelty"):
        result.drop_vars("novelty").glmm.plot_novelty()


def test_cover_is_drawn_in_order_of_time_and_a_cloudy_date_stands_apart():
    first = np.array([0.6, 0.2, 0.9, np.nan])[:, None, None] * np.ones((4, 2, 5))
    first[2, :, 1:] = np.nan
    times = np.array(["2024-08-01", "2024-05-01", "2024-06-01", "2024-07-01"], "M8[ns]")
    result = of_abundances(np.stack([first, 1 - first], axis=-1)).assign_coords(time=times)
    sound, cloudy, other, _ = result.glmm.plot_cover().lines
    np.testing.assert_array_equal(sound.get_xdata(), times[[1, 0]])
    np.testing.assert_allclose([sound.get_ydata(), other.get_ydata()], [[20, 60], [80, 40]], 1e-5)
    np.testing.assert_allclose(cloudy.get_ydata(), [90], 1e-5)
    assert cloudy.get_markerfacecolor() == "none"
    with pytest.raises(ValueError, match="needs the result of a stack"):
        result.isel(time=0).glmm.plot_cover()
