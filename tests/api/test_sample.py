import geopandas as gpd
import numpy as np
import pytest
import xarray as xr
from shapely import Point, box

import xglmm
from tests.scenes import georeferenced, random_scene

CUBE = georeferenced(random_scene(12, 10)["cube"])


def square(top, left, bottom, right):
    return box(400_000 + 30 * left, 5e6 - 30 * bottom, 400_000 + 30 * right, 5e6 - 30 * top)


def plots(*pairs):
    classes, shapes = zip(*pairs, strict=True)
    return gpd.GeoDataFrame({"class": classes}, geometry=list(shapes), crs="EPSG:32633")


PLOTS = plots(
    ("soil", square(0.4, 0.4, 3.6, 3.6)),
    ("tree", square(8, 5, 10, 8)),
    ("soil", Point(400_000 + 30 * 9.5, 5e6 - 30 * 4.5)),
)
SOIL = [(1, 1), (1, 2), (2, 1), (2, 2), (4, 9)]


def members(library, name):
    everyone = library.glmm.members()
    return everyone.values[:, everyone["member_of"] == name].T


def pixels(places, cube=CUBE):
    return cube.values[tuple(np.transpose(places))]


def test_classes_from_a_file_in_another_crs(tmp_path):
    PLOTS.to_crs("EPSG:4326").to_file(tmp_path / "plots.gpkg")
    library = CUBE.glmm.sample(tmp_path / "plots.gpkg", by="class")
    assert library["endmember"].values.tolist() == ["soil", "tree"]
    assert library["pixels"].values.tolist() == [5, 6]
    np.testing.assert_allclose(members(library, "soil"), pixels(SOIL))
    np.testing.assert_allclose(library[:, 1], CUBE[8:10, 5:8].mean(("y", "x")), rtol=1e-6)
    np.testing.assert_allclose(library["wavelength"], CUBE["wavelength"])
    assert library.glmm.members()["endmember"][4] == "soil at row 4 column 9"


def test_edge_pixels_on_request_and_a_class_for_each_feature():
    library = CUBE.glmm.sample(PLOTS, whole=False)
    assert library["endmember"].values.tolist() == ["feature_1", "feature_2", "feature_3"]
    assert library["pixels"].values.tolist() == [16, 6, 1]


def test_pixels_without_data_are_left_out_and_empty_bands_are_gaps():
    cube, mask = CUBE.copy(), np.zeros((12, 10), bool)
    cube[1, 1] = cube[1, 2, 3] = cube[..., 7] = np.nan
    cube[8, 5], mask[8, 6] = 0, True
    library = cube.glmm.sample(PLOTS, "class", mask=mask)
    np.testing.assert_allclose(members(library, "soil"), pixels(SOIL[2:], cube))
    assert library["pixels"].values.tolist() == [3, 4]
    assert np.flatnonzero(~library["good_band"]).tolist() == [7]


def test_only_the_chunks_under_the_features_are_read():
    read = set()

    def noted(block, block_id=None):
        read.add(block_id[:2])
        return block

    lazy = CUBE.chunk(y=4, x=5, band=5).data
    CUBE.copy(data=lazy.map_blocks(noted, meta=lazy._meta)).glmm.sample(PLOTS, "class")
    assert read == {(0, 0), (1, 1), (2, 1)}


def test_a_large_class_is_thinned_to_pixels_with_data():
    cube = CUBE.copy()
    cube[1:] = np.nan
    everything = plots(("all", square(0, 0, 12, 10)))
    drawn = [cube.glmm.sample(everything, "class", max_members=4, seed=s) for s in (0, 0, 1)]
    assert drawn[0]["pixels"].item() == 4
    assert drawn[0].equals(drawn[1])
    assert not drawn[0].equals(drawn[2])
    assert cube.glmm.sample(everything, max_members=None)["pixels"].item() == 10


def test_each_slice_of_a_stack_gives_members():
    stack = xr.concat([CUBE, 2 * CUBE], "time")
    expected = np.vstack([pixels(SOIL), 2 * pixels(SOIL)])
    np.testing.assert_allclose(members(stack.glmm.sample(PLOTS, "class"), "soil"), expected)


@pytest.mark.parametrize(
    ("other", "words", "counts"),
    [
        ((2, square(5, 5, 5.6, 5.6)), "no whole pixel with data, and are left out: '2'", [4]),
        ((2, square(1, 1, 3, 2)), "share 1 pixel", [3, 1]),
        ((None, square(5, 5, 7, 7)), "empty for 1 feature", [4]),
    ],
)
def test_what_is_left_out_is_said(other, words, counts):
    with pytest.warns(xglmm.UnmixingWarning, match=words):
        library = CUBE.glmm.sample(plots((1, square(0, 0, 2, 2)), other), "class")
    assert library["endmember"][0] == "1"
    assert library["pixels"].values.tolist() == counts


def test_bad_requests():
    with pytest.raises(ValueError, match=r"no column 'klass'\. Did you mean 'class'"):
        CUBE.glmm.sample(PLOTS, "klass")
    with pytest.raises(ValueError, match="whole=False"):
        CUBE.glmm.sample(plots(("small", square(5, 5, 5.6, 5.6))))
    with pytest.raises(ValueError, match="whole pixel with data"):
        (CUBE * np.nan).glmm.sample(PLOTS)
