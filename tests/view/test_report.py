import base64
import shutil
from html.parser import HTMLParser

import fsspec
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from defusedxml import ElementTree

import xglmm
from tests.shown import NAMES, of_abundances, scene, unmixed
from xglmm.cli import main
from xglmm.kernels.screen import Flag
from xglmm.view import report
from xglmm.view.report import content, pictures, render, write_report


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.pictures = [], [], {}
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.append((tag, attrs))
        if tag == "img":
            svg = base64.b64decode(attrs["src"].removeprefix("data:image/svg+xml;base64,"))
            self.pictures[attrs["alt"]] = ElementTree.fromstring(svg)

    def handle_data(self, data):
        if data.strip():
            self.texts.append(data.strip())


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "a & <b>.zarr"
    with pytest.warns(xglmm.ConvergenceWarning):
        xglmm.unmix(*scene(), max_iter=2, store=path)
    return path


@pytest.fixture(scope="module")
def page(store):
    main(["report", str(store)])
    return Page(store.with_suffix(".html").read_text("utf-8"))


@pytest.fixture
def _no_pictures(monkeypatch):
    monkeypatch.setattr(content, "_sections", lambda *_: [])


def test_the_page_has_areas_pictures_settings_and_warnings(store, page):
    result = xglmm.open_result(store)
    tree = result["abundances"].values[..., 1]
    at = page.texts.index("_tree")
    expected = [f"{np.nanmean(tree):.1%}", f"{900 * np.nansum(tree):,.0f} m²"]
    assert page.texts[at + 1 : at + 3] == expected
    assert list(page.pictures) == [
        *("All materials", "Quality", "Novelty", "Abundances", "Reference endmembers"),
        *("Variability", "Fit", "Convergence"),
    ]
    assert page.texts[page.texts.index("max_iter") + 1] == "2"
    assert result.attrs["warnings"] in page.texts
    assert not plt.get_fignums()


def test_names_stay_text_and_nothing_is_fetched(page):
    assert {*NAMES, "Unmixing report: a & <b>.zarr"} <= set(page.texts)
    assert set(NAMES) <= set(page.pictures["Abundances"].itertext())
    elements = page.tags + [
        (node.tag.rpartition("}")[2], node.attrib)
        for picture in page.pictures.values()
        for node in picture.iter()
    ]
    assert not {"script", "b", "link"} & {tag for tag, _ in elements}
    links = [v for _, attrs in elements for k, v in attrs.items() if k.endswith(("src", "href"))]
    assert links
    assert all(link.startswith(("data:", "#")) for link in links)


@pytest.mark.usefixtures("_no_pictures")
def test_only_an_earlier_report_is_replaced(store, page, tmp_path):
    earlier = shutil.copy(store.with_suffix(".html"), tmp_path / "earlier.html")
    write_report(store, earlier)
    assert not Page(earlier.read_text("utf-8")).pictures
    for text in ("", "<!doctype html>\n<p>my notes on the xglmm report"):
        earlier.write_text(text)
        with pytest.raises(FileExistsError, match="not written by xglmm"):
            write_report(store, earlier)
        assert earlier.read_text() == text
    with pytest.raises(FileExistsError, match="not written by xglmm"):
        write_report(store, tmp_path)
    with pytest.raises(ValueError, match="part of the result"):
        write_report(store, store / "report.html")
    assert list(tmp_path.iterdir()) == [earlier]


@pytest.mark.usefixtures("_no_pictures")
def test_urls_are_read_and_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = f"memory://{tmp_path.name}"
    xglmm.unmix(*scene(), method="fcls", store=f"{folder}/far.zarr")
    write_report(f"{folder}/far.zarr")
    for _ in range(2):
        write_report(f"{folder}/far.zarr", f"{folder}/far.html")
    with fsspec.open(f"{folder}/far.html") as file:
        assert file.read() == (tmp_path / "far.html").read_bytes()


def test_a_stack_has_a_table_for_each_slice_and_says_what_is_not_drawn(monkeypatch):
    monkeypatch.setattr(content, "_MOST_MAPS", 1)
    result = unmixed("fcls")[["abundances", "endmembers"]]
    maps = result["abundances"]
    times = np.array(["2024-05-01", "2024-06-01", "2024-07-01"], "M8[ns]")
    result["abundances"] = xr.concat([maps * np.nan, maps, maps], "time").assign_coords(time=times)
    result["abundance_std"] = result["abundances"] / 10
    page = Page(render(result, "stack"))
    assert [text for text in page.texts if text.startswith("time")] == [
        f"time 2024-0{month}-01" for month in (5, 6, 7)
    ]
    assert page.texts.count("no data") == 1
    assert list(page.pictures)[:2] == ["Cover over time", "Slice by slice"]
    assert "Uncertainty" in page.pictures
    assert "In detail: time 2024-06-01" in page.texts
    assert sum(text.startswith("The pictures show") for text in page.texts) == 1


def verdict_of(result, **options):
    """The headline, which comes before all else but the title, and the rest of the page."""
    texts = Page(result.glmm.report(**options).html).texts
    return texts[3], " ".join(texts[4:])


@pytest.mark.usefixtures("_no_pictures")
@pytest.mark.parametrize(
    ("flagged", "warning", "headline"),
    [
        (0, "", "No check found a reason"),
        (0, "Something was assumed.", "Use this result with care"),
        (8, "", "Use this result with care"),
        (20, "", "Do not trust"),
        (0, "The maps are flat.", "Do not trust"),
        (None, "", "This result has not been checked"),
    ],
)
def test_it_opens_with_whether_to_trust_the_result(flagged, warning, headline):
    result = unmixed("fcls").drop_vars("quality").assign_attrs(warnings=warning)
    result.attrs["warning_kinds"] = "flat_maps" if "flat" in warning else "general"
    if flagged is not None:
        flags = Flag.NOT_EXPLAINED * (np.arange(80) >= 80 - flagged).reshape(8, 10)
        result["quality"] = ("y", "x"), flags.astype(np.uint8)
    found, rest = verdict_of(result)
    assert found.startswith(headline)
    assert "not compared with reference data" in rest


@pytest.mark.usefixtures("_no_pictures")
def test_reference_data_adds_the_evaluation_and_has_a_say_in_the_verdict(store, tmp_path):
    result = unmixed("fcls").assign_attrs(warnings="")
    result = result.assign(quality=0 * result["quality"])
    near, far = result["abundances"] * 0.99, result["abundances"].roll(x=5)
    headline, rest = verdict_of(result, reference=near)
    assert headline.startswith("No check found")
    assert f"its RMSE is {float(((result['abundances'] - near) ** 2).mean()) ** 0.5:.3f}." in rest
    assert "flatter" not in rest
    headline, rest = verdict_of(result.assign_attrs(reference_plots=9), reference=far)
    assert headline.startswith("Do not trust")
    assert "flatter" in rest
    with pytest.raises(ValueError, match="Give reference"):
        result.glmm.report(classes={1: "tree"})

    result.glmm.to_geotiff(tmp_path / "known.tif")
    main(
        ["report", str(store), str(tmp_path / "r.html"), "--reference", str(tmp_path / "known.tif")]
    )
    page = Page((tmp_path / "r.html").read_text("utf-8"))
    assert list(page.pictures) == ["Evaluation"]
    error = (xglmm.open_result(store)["abundances"] - result["abundances"]).values[..., 1]
    at = page.texts.index("_tree", page.texts.index("Scores"))
    assert page.texts[at + 1 : at + 3] == ["79", f"{np.nanmean(error**2) ** 0.5:.3f}"]


@pytest.mark.parametrize(("method", "is_drawn"), [("scls", True), ("cover", False)])
def test_a_pixels_brightness_is_not_passed_off_as_a_classs_variability(
    method, is_drawn, monkeypatch
):
    monkeypatch.setattr(pictures, "as_svg", lambda axes: plt.close("all"))
    result = unmixed("scls")[["abundances", "endmembers", "scaling"]].assign_attrs(method=method)
    drawn = pictures.of_image(result, np.arange(3), np.eye(3))
    assert ("Variability" in [picture.title for picture in drawn]) == is_drawn


def test_pictures_shrink_until_the_page_fits(monkeypatch):
    noise = np.random.default_rng(0).dirichlet([1, 1], (3, 200, 200))
    result = of_abundances(noise)
    monkeypatch.setattr(report, "_LARGEST_PAGE", 400_000)
    html = result.glmm.report().html
    assert len(html.encode()) <= 400_000
    images = [n for n in Page(html).pictures["All materials"].iter() if n.tag.endswith("image")]
    assert any("image/webp" in link for image in images for link in image.attrib.values())


def test_what_is_no_result_gets_one_line(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["report", str(tmp_path)])
    assert "is not an xglmm result" in capsys.readouterr().err
