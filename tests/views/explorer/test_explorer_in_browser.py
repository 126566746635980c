"""The page in real headless Chromium. Every count is compared with `sweep.query`'s."""

import json
import os
import shlex
import shutil
import tomllib
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import sweep
from sweep.views.explorer import samples

CHROMIUM = next(filter(None, map(shutil.which, [os.environ.get("CHROMIUM", "chromium"), "google-chrome"])), None)
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
PATIENCE = 180_000  # ms, for a busy machine
MARKUP = "<img src=x onerror=\"document.title='run'\"> $$x$$"

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no browser: install Chromium, or name one in $CHROMIUM")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    model = sweep.Model(
        parameters={"r": {"value": 0.8, "about": MARKUP, "unit": MARKUP}, "E": 0.3},
        states={"x": {"rate": "r*x*(1 - x/100) - E*x", "initial": 50}},
        outputs={"yield": "E*x"},
    )
    study = sweep.Pipeline(name=MARKUP, model=model, vary={"r": [0.2, 1], "E": [0, 1]}, design={"samples": 4000})
    sweep.run(study, path := tmp_path_factory.mktemp("explorer") / "stock.zarr", workers=1)
    return path


@pytest.fixture(scope="module")
def served(store):
    def contents():
        return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}

    before, asked = contents(), []
    with pytest.MonkeyPatch.context() as patch, sync_playwright() as playwright:
        patch.setattr(samples, "HELD_ROWS", 1000)  # so that an estimate comes before each exact answer
        with sweep.explore(store) as explorer:
            browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET, timeout=PATIENCE)
            page = browser.new_page(viewport={"width": 1300, "height": 1000})
            page.set_default_timeout(PATIENCE)
            expect.set_options(timeout=PATIENCE)
            page.on("request", lambda request: asked.append(urlsplit(request.url)))
            page.goto(explorer.address)
            yield page
            browser.close()
    assert {url.hostname for url in asked if url.scheme not in ("data", "blob")} == {"127.0.0.1"}
    assert contents() == before


@pytest.fixture
def page(served):
    served.get_by_role("button", name="Map", exact=True).wait_for()
    served.locator("#top").wait_for()
    served.get_by_role("button", name="Clear").click()
    assert count_on(served, "") == 4000
    return served


def count_on(page, where):
    """Once the answer is exact."""
    page.locator(f"#top[data-exact=true][data-where='{where}']").wait_for()
    return int(page.locator("#top b").first.inner_text().replace(",", ""))


def typed(page, where):
    page.locator("#query input").fill(where)
    page.keyboard.press("Enter")


def spot(page, name, across, down=0.6):
    box = page.locator(f"figure[data-name={name}]").bounding_box()
    return box["x"] + across * box["width"], box["y"] + down * box["height"]


def downloaded(page, link):
    with page.expect_download() as download:
        link.click()
    return Path(download.value.path())


def test_a_drag_and_a_click_write_the_query_and_a_reload_restores_it(page, store):
    page.mouse.move(*spot(page, "E", 0.3))
    page.mouse.down()
    page.wait_for_timeout(500)  # a hand may pause
    page.mouse.move(*spot(page, "E", 0.7), steps=3)
    page.mouse.up()
    page.mouse.click(*spot(page, "regime", 0.5, 0.3))
    page.locator("#top[data-exact=true][data-where*=regime]").wait_for()
    where = page.locator("#query input").input_value()
    low, high = map(float, where.partition(" and ")[0].split(" <= E <= "))
    assert (low, high) == pytest.approx((0.27, 0.73), abs=0.05)
    assert 0 < count_on(page, where) == sweep.query(store, where, count=True) < 1900
    page.wait_for_function("where => new URLSearchParams(location.search).get('where') == where", arg=where)
    page.reload()
    assert count_on(page, where) == sweep.query(store, where, count=True)


def test_a_bar_tells_its_count(page):
    page.mouse.move(*spot(page, "E", 0.51))
    expect(page.locator(".bk-tooltip-content")).to_contain_text("0.5 to 0.525: 100 of 100")  # a Latin hypercube


def test_a_drag_finds_its_histogram_in_a_narrow_window(page):
    wide = page.viewport_size
    page.set_viewport_size({"width": 400, "height": 1000})
    page.wait_for_function("() => Bokeh.documents[0].get_model_by_name('Results').tags[1] == 2")
    page.mouse.move(*spot(page, "x", 0.5))
    page.mouse.down()
    page.mouse.move(*spot(page, "x", 0.99), steps=2)
    page.mouse.up()
    page.locator("#top[data-exact=true][data-where^='x >= ']").wait_for()
    assert 45 < float(page.locator("#query input").input_value().removeprefix("x >= ")) < 55
    page.set_viewport_size(wide)


def test_a_typed_query_is_counted_and_a_wrong_one_explained(page, store):
    typed(page, "yeild > 5")
    expect(page.locator("header .error")).to_contain_text("Did you mean 'yield'?")
    typed(page, "yield > 5 or r > 0.9")
    rows = sweep.query(store, "yield > 5 or r > 0.9")
    assert count_on(page, "yield > 5 or r > 0.9") == len(rows)
    expect(page.locator("#top")).to_contain_text(f"yield {rows['yield'].median():.3g} ")
    expect(page.locator("header .error")).to_have_count(0)


def test_a_sample_opens_from_the_table_and_follows_its_sliders(page, store):
    best = sweep.query(store, sort="yield", descending=True, limit=1).iloc[0]
    page.get_by_role("button", name="Samples").click()
    page.get_by_role("button", name=str(best["sample"]), exact=True).click()
    tab = page.locator("section[data-tab=sample]")
    expect(tab.locator("table")).to_contain_text(f"{100 * (1 - best['E'] / best['r']):.4g}")
    expect(tab.locator("img")).to_have_count(2)
    tab.locator(".noUi-handle").first.press("ArrowLeft")
    page.wait_for_function("() => location.search.includes('set=')")
    values = best[["r", "E"]].to_dict() | json.loads(parse_qs(urlsplit(page.url).query)["set"][0])
    expect(tab.locator("table")).to_contain_text(f"{100 * (1 - values['E'] / values['r']):.4g}")


def test_a_cell_of_the_map_opens_a_selected_sample(page, store):
    typed(page, "E > 0.05")
    count_on(page, "E > 0.05")
    page.get_by_role("button", name="Map", exact=True).click()
    page.locator("section[data-tab=map] .bk-events").first.click(position={"x": 270, "y": 140})
    page.wait_for_function("() => /E.*tab=sample/.test(location.search) && !location.search.includes('set=')")
    state = {key: values[0] for key, values in parse_qs(urlsplit(page.url).query).items()}
    row = sweep.query(store, f"sample == {state['sample']}").iloc[0]
    assert 0.35 < row["E"] < 0.75 and 0.45 < row["r"] < 0.85  # near the middle


def test_why_finds_the_box(page):
    typed(page, "2*E > 1.5")
    count_on(page, "2*E > 1.5")
    page.get_by_role("button", name="Why?").click()
    expect(page.locator("section[data-tab=why] td button").first).to_contain_text("E >= 0.7")
    expect(page.locator("section[data-tab=why] table").last).to_contain_text("being selected")


def test_the_selection_is_taken_away(page, store):
    typed(page, where := "0.4 <= r <= 0.6 and yield > 1")
    count_on(page, where)
    page.get_by_role("button", name="Take it away").click()
    expect(page.locator("pre")).to_contain_text(where)
    assert shlex.split(page.locator("pre").inner_text())[-1] == where
    rows = pd.read_csv(downloaded(page, page.get_by_role("link", name="CSV")))
    assert rows["sample"].tolist() == sweep.query(store, where)["sample"].tolist()
    keys = tomllib.loads(downloaded(page, page.get_by_role("link", name="pipeline")).read_text(encoding="utf-8"))
    vary = sweep.Pipeline(**keys).vary
    assert (vary["r"].low, vary["r"].high) == (0.4, 0.6)
    assert rows["E"].max() <= vary["E"].high <= 0.6  # there is no yield where E > r
    figure = page.locator("section[data-tab=export]").get_by_role("link", name="PDF").first
    assert downloaded(page, figure).read_bytes().startswith(b"%PDF")


def test_a_users_text_stays_text(page):
    expect(page.locator("h1")).to_have_text(MARKUP)
    expect(page.locator("figure[data-name=r] figcaption")).to_contain_text(MARKUP)
    typed(page, 'regime == "<img src=x>"')
    expect(page.locator("header .error")).to_contain_text("<img src=x>")
    assert page.locator("img[src=x]").count() == 0 and page.title().startswith(MARKUP)
