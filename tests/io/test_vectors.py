import fsspec
import geopandas as gpd
import pandas as pd
import pytest
from shapely import Point

from xglmm.io.vectors import open_features

PLOTS = gpd.GeoDataFrame({"class": ["a", "é"]}, geometry=[Point(1, 2), Point(3, 4)], crs=32633)


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "shp"])
def test_files_here_and_at_a_url(tmp_path, suffix):
    PLOTS.to_file(tmp_path / f"plots.{suffix}")
    for part in tmp_path.iterdir():
        fsspec.filesystem("memory").pipe_file(f"/vectors/{part.name}", part.read_bytes())
    for source in (tmp_path / f"plots.{suffix}", f"memory://vectors/plots.{suffix}"):
        features = open_features(source)
        assert features.crs == PLOTS.crs
        assert features["class"].tolist() == ["a", "é"]
        assert features.geometry.geom_equals(PLOTS.geometry).all()


def test_one_of_several_layers_must_be_chosen(tmp_path):
    path = tmp_path / "plots.gpkg"
    PLOTS.to_file(path, layer="spring")
    PLOTS[:1].to_file(path, layer="autumn")
    assert len(open_features(path, layer="autumn")) == 1
    with pytest.raises(ValueError, match="layers 'spring', 'autumn'"):
        open_features(path)
    with pytest.raises(ValueError, match="Did you mean 'autumn'"):
        open_features(path, layer="autum")


def test_what_holds_no_features_is_refused(tmp_path):
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    (tmp_path / "noise.gpkg").write_text("noise")
    for source, error, words in [
        (tmp_path / "table.csv", ValueError, "without geometry"),
        (tmp_path / "noise.gpkg", ValueError, "cannot be read as points"),
        (tmp_path / "absent.gpkg", FileNotFoundError, "There is no file"),
        (PLOTS[:0], ValueError, "holds no point"),
        (pd.DataFrame({"x": [1]}), TypeError, "not DataFrame"),
    ]:
        with pytest.raises(error, match=words):
            open_features(source)
