"""The page, in a real browser."""

import os
import shlex

import pandas as pd
import pytest

import epimacro as em
from benchmarks.browser import chromium, opened_browser

playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
expect = playwright.expect


@pytest.fixture(scope="module")
def browser():
    if not chromium() and not os.environ.get("EPIMACRO_REQUIRE_BROWSER"):
        pytest.skip("needs Chromium or Chrome on the PATH, or its path in EPIMACRO_BROWSER")
    with opened_browser() as opened:
        yield opened


@pytest.fixture
def page(browser):
    context, faults = (
        browser.new_context(viewport={"width": 1300, "height": 900}, has_touch=True),
        [],
    )
    opened = context.new_page()
    opened.set_default_timeout(200_000)
    opened.on("pageerror", faults.append)
    opened.on("dialog", faults.append)
    yield opened
    context.close()
    assert not faults


def settle(page, stage="done"):
    page.wait_for_selector(f"body[data-stage={stage}]")


def cell(page, figure, run):
    return page.locator(f"tr[data-figure={figure}] td[data-run={run}]").inner_text()


def enter(field, text):
    field.fill(text)
    field.press("Enter")


def download(page, label, folder):
    with page.expect_download() as saving:
        page.get_by_role("button", name=label).click()
    saving.value.save_as(path := folder / saving.value.suggested_filename)
    return path


def test_a_meeting(page, serve, cli, tmp_path):
    page.goto(f"http://{serve('ert-basic')}")
    settle(page)
    assert (cell(page, "welfare", "none"), cell(page, "welfare", "best")) == (
        "8282.5712",
        "8284.7446",
    )
    before = page.locator("[data-panel=I] .curve.best").get_attribute("d")
    page.get_by_role("button", name="Pin this run").click()

    page.get_by_text("More parameters").click()
    page.locator("[data-parameter=pi_3] [type=range]").press("ArrowRight")
    settle(page)
    assert page.locator("[data-panel=I] .curve.best").get_attribute("d") != before
    assert page.locator("[data-panel=I] .curve.pinnedBest").count() == 1
    moved = page.get_by_label("Value of pi_3").input_value()
    assert f"set.pi_3={moved}" in page.url and float(moved) > 0.3902

    box = page.locator("[data-panel=mu] > svg").bounding_box()
    page.mouse.move(box["x"] + 0.2 * box["width"], box["y"] + 0.6 * box["height"])
    page.mouse.down()
    page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 0.5 * box["height"], steps=4)
    page.mouse.up()
    page.locator("[data-rule=start] [type=checkbox]").check()
    page.locator("[data-rule=ceiling] [type=checkbox]").check()
    enter(page.locator("[data-rule=block] [type=text]"), "4")
    settle(page)
    table = page.locator("table").inner_text()
    assert cell(page, "welfare", "pinnedBest") == "8284.7446"

    download(page, "Scenario file", tmp_path)
    lines = page.locator("#commands").inner_text().splitlines()
    own, best = (cli(*shlex.split(line)[1:], "--json") for line in lines)
    for run, found in {"own": own, "best": best, "none": best["baseline"]}.items():
        assert cell(page, "welfare", run) == f"{found['welfare']:.4f}"
        assert cell(page, "deaths", run) == f"{100 * found['summary']['deaths']:.4f}"
    kept = (own["welfare"] - best["baseline"]["welfare"]) / best["gain"]
    assert float(cell(page, "share", "own")) == pytest.approx(100 * kept, abs=1e-3)
    assert 0.2 < own["paths"]["mu"][40] < 0.5 and not any(best["paths"]["mu"][:20])
    paths = pd.read_csv(download(page, "Paths", tmp_path)).set_index("policy")
    assert paths.loc["Optimal policy", "I"].tolist() == pytest.approx(best["paths"]["I"], abs=1e-9)
    assert download(page, "PNG", tmp_path).read_bytes().startswith(b"\x89PNG")

    page.locator("[data-panel=I] > svg").press("PageUp")
    assert f"week 9\nNo policy: {100 * best['baseline']['paths']['I'][9]:.5g}" in (
        page.locator("[data-panel=I] .readout").inner_text()
    )
    page.reload()
    expect(page.locator("table")).to_have_text(table, use_inner_text=True, timeout=100_000)
    page.go_back()
    expect(page.locator("[data-rule=block] [type=checkbox]")).not_to_be_checked()
    page.get_by_role("button", name="Reset all").click()
    settle(page)
    assert cell(page, "welfare", "best") == "8284.7446"


def test_failures_saves_and_a_small_screen(page, serve, toy):
    page.set_viewport_size({"width": 400, "height": 800})
    page.goto(f"http://{serve(toy)}")
    settle(page)
    assert "<img src=x" in page.locator("[data-parameter=keep]").inner_text()
    assert page.evaluate("document.documentElement.scrollWidth") == 400
    page.locator("[data-panel=mu] > svg").tap()
    assert "@" in page.get_by_label("Steps of Spending").input_value()

    for field, text, cause in [
        ("Value of keep", "2", "outside [0, 100]"),
        ("Value of keep", "0,5", "decimal point"),
        ("Steps of Spending", "0,3@1:5", "LEVEL@FIRST:LAST"),
    ]:
        enter(page.get_by_label(field), text)
        settle(page, "failed")
        assert cause in page.locator("#error").inner_text() and cell(page, "welfare", "none") == "-"
        assert page.locator("#panels .curve:not(.failed):not(.sketch)").count() == 0
        page.get_by_role("button", name="Reset all").click()
        settle(page)

    source = toy.read_text()
    toy.write_text(source.replace("now.k +", "now.kk +"))
    expect(page.locator("#error")).to_contain_text("toy.py, line 16", timeout=100_000)
    toy.write_text(source.replace('{"k": 1.0}', '{"k": 3.0}'))
    expect(page.locator("[data-figure=welfare] [data-run=none]")).to_have_text(
        "6.0000", timeout=100_000
    )
    assert page.locator("#error").is_hidden()


def test_groups_and_notes_after_a_change_of_preset(page, serve, toy):
    page.goto(f"http://{serve(toy)}")
    settle(page)
    page.get_by_label("Scenario").select_option("kubota-sir-lockdown")
    settle(page)
    assert page.get_by_label("Steps of Locked down").input_value() == "0.4@19:39"
    assert "horizon" in page.locator("#notes li.horizon").first.inner_text()
    page.locator("[data-rule=cap] [type=checkbox]").check()
    enter(page.locator("[data-rule=cap] [type=text]"), "0.0001")
    settle(page, "failed")
    assert "infeasible" in page.locator("#error").inner_text()
    assert (cell(page, "welfare", "best"), cell(page, "peak_infected", "none")[:1]) == ("-", "6")
    page.get_by_label("Scenario").select_option("acww-benchmark")
    settle(page)
    page.locator("[data-panel=S] > svg").press("Home")
    assert "No policy: 99\n" in page.locator("[data-panel=S] .readout").inner_text()
    page.locator("#group").select_option("young")
    page.locator("[data-panel=S] > svg").press("Home")
    assert "No policy: 52.47\n" in page.locator("[data-panel=S] .readout").inner_text()


def test_a_lever_is_typed_and_read_in_dates(page, serve, toy):
    toy.with_name("dated.toml").write_text(
        'model = "toy.py"\nstart = 2031-03-03\n'
        "levers.index = { bounds = [0, 80], moves.mu = { scale = 0.01 } }"
    )
    page.goto(f"http://{serve(toy.with_name('dated.toml'))}")
    settle(page)
    enter(page.get_by_label("Steps of index"), "50@2031-03-18:2031-03-24")
    expect(page.locator("td[data-run=own]").first).to_be_visible()
    settle(page)
    by_hand = em.solve(em.load(toy).replace(mu=[0, 0, 0.5, 0.5])).welfare
    assert float(cell(page, "welfare", "own")) == pytest.approx(by_hand, abs=1e-4)
    stock = page.locator("[data-panel=k]")
    stock.locator("svg").press("ArrowRight")
    assert "week 0, 2031-03-03" in stock.locator(".readout").inner_text()
    assert "2031-04-07" in stock.locator("svg").text_content()


def test_a_country_and_a_pathogen(page, serve):
    page.goto(f"http://{serve('pandemic-flu-2009')}")
    settle(page)
    page.get_by_label("Country").select_option("Japan")
    expect(page).to_have_title("pandemic-flu-2009 in Japan - epimacro", timeout=60_000)
    page.get_by_label("Pathogen").select_option("omicron")
    expect(page).to_have_title("pandemic-omicron in Japan - epimacro", timeout=60_000)
    settle(page)
    cost = em.solve(em.load("pandemic-omicron", country="JPN"), throw=False).summary["total_cost"]
    assert float(cell(page, "total_cost", "none")) == pytest.approx(100 * cost, abs=1e-4)
    expect(page.locator("#notes")).to_contain_text("for you to set: beds")
    expect(page.locator("#notes")).to_contain_text("does not forecast")
    page.reload()
    expect(page.get_by_label("Country")).to_have_value("Japan", timeout=60_000)
    settle(page)


def test_a_risk_has_sliders_and_a_band(page, serve, toy):
    risky = em.anticipate(em.load(toy), hazard=0.2, window=(2, 5), keep=0.7)
    em.save_scenario(risky, path := toy.with_suffix(".toml"))
    page.goto(f"http://{serve(path)}")
    settle(page)
    expect(page.locator("figure[data-panel=k] .fan")).to_have_count(2)
    enter(page.get_by_label("Value of hazard"), "0.6")
    best = em.optimize(risky.replace(hazard=0.6))
    expect(page.locator("tr[data-figure=welfare] td[data-run=best]")).to_have_text(
        f"{best.welfare:.4f}"
    )
