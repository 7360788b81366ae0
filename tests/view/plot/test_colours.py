import colorsys
from itertools import combinations

import numpy as np
import pytest
from matplotlib.colors import to_hex, to_rgb
from PIL import Image

import xglmm
from tests.shown import of_abundances, scene, unmixed
from xglmm.view.plot.palette import NEUTRAL

# Viénot, Brettel and Mollon (1999), in linear RGB: not the model that the palette uses.
DEUTERANOPIA = np.array([[0.29275, 0.70725, 0], [0.29275, 0.70725, 0], [-0.02234, 0.02234, 1]])


def named(*names):
    fractions = np.full((2, 2, len(names)), 1 / len(names))
    return of_abundances(fractions).assign_coords(endmember=list(names))


def hue(colour):
    return 360 * colorsys.rgb_to_hsv(*to_rgb(colour))[0]


def test_a_colour_suits_the_name_whatever_the_order():
    colours = named("Water", "green_vegetation", "bare soil", "x1").glmm.colors()
    assert 195 < hue(colours["Water"]) < 250
    assert 75 < hue(colours["green_vegetation"]) < 165
    assert 15 < hue(colours["bare soil"]) < 50
    assert named(*reversed(colours)).glmm.colors() == colours


def test_a_colour_suits_the_spectrum_where_the_name_says_nothing():
    nm = np.arange(400, 2400, 20.0)
    leaf = np.interp(nm, [400, 550, 670, 760, 1300, 2400], [0.03, 0.1, 0.03, 0.5, 0.45, 0.1])
    lake = np.interp(nm, [400, 550, 750, 2400], [0.06, 0.05, 0.01, 0.002])
    result = named("a", "b").assign(endmembers=(("band", "endmember"), np.c_[lake, leaf]))
    colours = result.assign_coords(wavelength=("band", nm)).glmm.colors()
    assert 195 < hue(colours["a"]) < 250
    assert 75 < hue(colours["b"]) < 165


def test_the_librarys_own_colours_reach_the_result():
    cube, library = scene()
    library = library.assign_coords(color=("endmember", ["#102030", "255, 0, 0", "10YR 5/3"]))
    first, second, third = xglmm.unmix(cube, library, method="fcls").glmm.colors().values()
    assert (first, second) == ("#102030", "#ff0000")
    assert third not in (first, second)


def test_without_green_cones_like_materials_are_as_far_apart_as_okabe_and_itos_colours():
    def closest(colours):
        seen = (np.array([*map(to_rgb, colours)]) ** 2.2 @ DEUTERANOPIA.T).clip(0) ** (1 / 2.2)
        lab = np.asarray(Image.fromarray(np.uint8(255 * seen[None].round(4))).convert("LAB"))[0]
        lab = np.c_[lab[:, 0] / 2.55, lab[:, 1:].view(np.int8)]
        return min(np.linalg.norm(a - b) for a, b in combinations(lab, 2))

    colours = named("tree", "grass", "shrub", "soil", "roof", "water").glmm.colors()
    assert closest(colours.values()) >= closest(NEUTRAL)


@pytest.mark.parametrize("colors", [None, {"_tree": "navy"}])
def test_a_material_has_one_colour_in_every_plot(colors):
    result = unmixed("fcls")
    glmm = result.glmm
    found = {
        to_hex(glmm.plot_composite(colors=colors).get_legend().legend_handles[1].get_facecolor()),
        to_hex(glmm.plot_variability(colors=colors)[1].lines[0].get_color()),
        to_hex(result["endmembers"].glmm.plot_spectra(colors=colors).lines[1].get_color()),
        to_hex(result.expand_dims(time=2).glmm.plot_cover(colors=colors).lines[1].get_color()),
    }
    assert found == {"#000080" if colors else glmm.colors()["_tree"]}


def test_a_colour_map_and_limits_are_heeded():
    (image,) = unmixed("fcls").glmm.plot_abundances(cmap="gray", vmin=0.2, vmax=0.6)[0].images
    assert (image.get_cmap().name, image.get_clim()) == ("gray", (0.2, 0.6))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"colors": {"_Tree": "red"}}, "Did you mean '_tree'"),
        ({"colors": ["red"]}, "1 colour for 3 materials"),
        ({"colors": {"_tree": "leafy"}}, "'leafy' is no colour"),
        ({"cmap": "viridus"}, "Did you mean 'viridis'"),
        ({"vmin": 2}, "vmax above vmin"),
    ],
)
def test_a_slip_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        unmixed("fcls").glmm.plot_abundances(**options)


def test_long_names_are_whole_and_do_not_overlap():
    names = [
        f"Kaolinite+Smectite H89-FR-{n} 30K BECKb AREF, weathered and sieved" for n in "123456"
    ]
    axes = named(*names).glmm.plot_abundances()
    axes[0].figure.canvas.draw()
    assert ["".join(axis.get_title().split()) for axis in axes] == [
        "".join(name.split()) for name in names
    ]
    boxes = [part.get_window_extent() for axis in axes for part in (axis.title, axis)]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
