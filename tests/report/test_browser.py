"""The page in headless Chromium, offline."""

import shutil

import pytest

sync_api = pytest.importorskip("playwright.sync_api")

LAPTOP, PHONE = {"width": 1280, "height": 800}, {"width": 360, "height": 740}
# Wide tables may scroll inside their own box; nothing else may pass the edge.
OVERFLOWING = """() => [...document.querySelectorAll('body *:not(.scroll *)')]
    .filter((element) => element.getBoundingClientRect().right > window.innerWidth + 0.5)
    .map((element) => element.outerHTML.slice(0, 80))"""
# Mean x, as a share of the width, of the pixels in which one channel clearly leads.
CENTRE_OF_COLOUR = """(canvas, channel) => {
    const { data, width } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
    const columns = [];
    for (let i = 0; i < data.length; i += 4)
        if (data[i + channel] > data[i + 1] + 35) columns.push((i / 4) % width);
    return columns.reduce((a, b) => a + b) / columns.length / width;
}"""
RED, BLUE = 0, 2


@pytest.fixture(scope="module")
def browser():
    with sync_api.sync_playwright() as playwright:
        candidates = ("chromium", "chromium-browser", playwright.chromium.executable_path)
        executable = next(filter(None, map(shutil.which, candidates)), None)
        if executable is None:
            pytest.skip("There is no Chromium on PATH, and Playwright has none of its own")
        yield playwright.chromium.launch(executable_path=executable)


@pytest.fixture
def open_report(browser, report):
    """Opens a report, and fails the test if it logs anything, opens a dialog or asks for another file."""
    context, trouble = browser.new_context(offline=True, viewport=LAPTOP), []

    def open_page(kind):
        page, address = context.new_page(), (report(kind) / "report.html").as_uri()
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url == address or trouble.append(request.url))
        page.goto(address)
        page.wait_for_selector("#explore[data-ready]")
        return page

    yield open_page
    context.close()
    assert trouble == []


def picture_in(canvas):
    return canvas.evaluate("(canvas) => canvas.toDataURL()")


@pytest.mark.parametrize("kind", ["connectome", "volume", "native", "awkward", "classes", "empty"])
def test_every_picture_loads_and_nothing_overflows(open_report, kind):
    page = open_report(kind)
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    page.evaluate("document.querySelectorAll('details').forEach((details) => (details.open = true))")
    for viewport in (LAPTOP, PHONE):
        page.set_viewport_size(viewport)
        assert page.evaluate(OVERFLOWING) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"]


def test_the_network_turns_and_keeps_left_on_the_left(open_report):
    page = open_report("connectome")
    canvas = page.locator("#network")
    assert canvas.evaluate(CENTRE_OF_COLOUR, RED) < 0.5
    before = picture_in(canvas)
    canvas.drag_to(canvas, source_position={"x": 100, "y": 100}, target_position={"x": 477, "y": 100})
    assert canvas.evaluate(CENTRE_OF_COLOUR, RED) > 0.5  # half a turn
    dragged = picture_in(canvas)
    canvas.press("ArrowUp")
    assert len({before, dragged, picture_in(canvas)}) == 3


def test_the_slice_viewer_opens_on_the_peak_and_follows_the_reader(open_report):
    page = open_report("volume")
    assert page.inner_text("#readout").startswith("x = −26, y = 2, z = 0 mm · Left putamen")
    page.select_option("#layer", "Prediction model, term 1 (not a finding)")
    assert page.inner_text("#readout") == "x = −26, y = −22, z = −16 mm · Left hippocampus · value −0.074"
    axial = page.locator(".slices canvas").nth(2)
    assert axial.evaluate(CENTRE_OF_COLOUR, BLUE) < 0.45
    page.get_by_label("x in millimetres").fill("26")
    assert page.inner_text("#readout") == "x = 26, y = −22, z = −16 mm · Right hippocampus · value 0"
    before = picture_in(axial)
    axial.click(position={"x": 100, "y": 100})
    assert picture_in(axial) != before
    page.select_option("#layer", "Prediction model, all terms (not a finding)")
    assert "Left hippocampus" in page.inner_text("#readout")


def test_markup_in_names_stays_text(open_report):
    page = open_report("awkward")
    assert page.inner_text("h1") == "<img src=x onerror=alert(1)>"
    assert "</script><b>" in page.inner_text("#core-1")
    assert not page.is_visible("#pathway-1")
    page.click("#terms > summary")
    assert "</script><b>" in page.inner_text("#pathway-1 table")
    assert page.locator("b, img[onerror]").count() == 0
