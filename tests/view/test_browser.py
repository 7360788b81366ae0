"""`explore()` and the report as a notebook shows them, in a real browser with no network."""

import io
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_rgb

from tests.shown import NAMES, ROTATED, UTM, of_abundances, unmixed
from xglmm.cube.georeferencing import moved

playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")

_VIEW = """
const model = name => Bokeh.documents[0].get_model_by_name(name)
const view = Bokeh.index.get_one(model("map"))
"""


@pytest.fixture(scope="module")
def browser():
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    if not (program := next(filter(None, found), None)):
        pytest.skip("neither Chromium nor Chrome is on the PATH")
    flags = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=flags)


@pytest.fixture
def show(browser):
    """Returns the frame that holds a page. An error, a dialog or a request fails the test."""
    context, faults = browser.new_context(offline=True), []
    tab = context.new_page()
    tab.on("request", lambda request: request.url.startswith("data:") or faults.append(request.url))
    tab.on("pageerror", lambda error: faults.append(error.message))
    tab.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))

    def show(page):
        tab.set_content(f"<body style='margin: 0'>{page._repr_html_()}")
        return tab.frames[1]

    yield show
    context.close()
    assert not faults


class Map:
    def __init__(self, frame):
        self.frame, self.mouse = frame, frame.page.mouse
        frame.wait_for_function("window.Bokeh?.documents[0]?.is_idle")

    def ask(self, expression):
        return self.frame.evaluate(f"() => {{ {_VIEW}; return {expression} }}")

    def on_screen(self, x, y):
        return self.ask(
            f"[view.el.getBoundingClientRect().x + view.frame.x_scale.compute({x}), "
            f"view.el.getBoundingClientRect().y + view.frame.y_scale.compute({y})]"
        )

    def colour_at(self, x, y):
        self.ask("view.ready.then(() => new Promise(requestAnimationFrame))")
        across, down = map(int, self.on_screen(x, y))
        return plt.imread(io.BytesIO(self.frame.page.screenshot()))[down, across, :3]

    def range(self):
        self.ask("view.ready")
        return np.array(self.ask("[view.model.x_range.start, view.model.x_range.end]"))


def corner(crs, transform):
    """Two dates. One pixel is all of the first material, and on the second date a quarter."""
    first = np.zeros((2, 6, 8))
    first[:, 1, 6] = 1, 0.25
    result = of_abundances(np.stack([first, 1 - first], axis=-1), crs, transform)
    times = np.array(["2024-05-01", "2024-06-01"], "M8[ns]")
    return result.assign_coords(endmember=NAMES[1:], time=times)


@pytest.mark.parametrize(("crs", "transform"), [("EPSG:32633", ROTATED), (None, None)])
def test_a_pixel_is_shown_where_it_lies(show, crs, transform):
    shown = Map(show(corner(crs, transform).glmm.explore(colors=["red", "navy"])))
    for row, column, colour in [(1, 6, "red"), (4, 6, "navy"), (1, 1, "navy")]:
        place = moved(transform, column + 0.5, row + 0.5) if crs else (column, row)
        np.testing.assert_allclose(shown.colour_at(*place), to_rgb(colour), atol=0.02)


def test_a_reader_can_choose_a_map_and_a_date_read_a_value_zoom_and_pan(show):
    frame = show(corner("EPSG:32633", UTM).glmm.explore(cmap="gray"))
    shown, place = Map(frame), moved(UTM, 6.5, 1.5)
    assert frame.locator("option").all_text_contents() == ["All materials", *NAMES[1:]]
    frame.locator("select").select_option(label=NAMES[1])
    np.testing.assert_allclose(shown.colour_at(*place), 1, atol=0.02)
    frame.get_by_role("slider").press("ArrowRight")
    frame.get_by_text("time 2024-06-01").first.wait_for()
    np.testing.assert_allclose(shown.colour_at(*place), 0.25, atol=0.02)

    across, down = shown.on_screen(*place)
    shown.mouse.move(across, down, steps=3)
    frame.get_by_text("0.750").first.wait_for()

    whole = shown.range()
    shown.mouse.wheel(0, -300)
    frame.wait_for_function(f"() => {{ {_VIEW}; return view.model.x_range.start > {whole[0]} }}")
    near = shown.range()
    assert np.ptp(near) < np.ptp(whole)
    shown.mouse.down()
    shown.mouse.move(across - 100, down, steps=4)
    shown.mouse.up()
    assert (shown.range() > near).all()


def test_the_report_shows_its_verdict_first_and_every_picture(show):
    frame = show(unmixed("fcls")[["abundances", "quality"]].glmm.report())
    assert frame.locator("h1 + .verdict h2").is_visible()
    widths = frame.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == 3
    assert min(widths) > 100
    assert frame.get_by_text(NAMES[2]).is_visible()
