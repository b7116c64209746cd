import dataclasses
import shutil

import pypsa
import pytest
import samples

import pypsa_benders
from pypsa_benders.report.plots import CHARTS, RUN_CHARTS

playwright = pytest.importorskip("playwright.sync_api")

SHORT_HOSTILE = "<img src=x onerror=a()>"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("there is no chromium on PATH")
    flags = [
        "--disable-gpu",
        "--disable-quic",
        "--disable-background-networking",
        "--disable-component-update",
    ]
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=flags)
        yield browser
        browser.close()


@pytest.fixture
def open_report(browser, tmp_path):
    """Open a result's report, and fail on any request, console message or dialog."""
    # The page's own policy would block a fault before we see it, so it is turned off.
    context = browser.new_context(viewport={"width": 1100, "height": 800}, offline=True, bypass_csp=True)
    page, path, events = context.new_page(), tmp_path / "report.html", []
    page.on("request", lambda request: request.url.startswith("data:") or events.append(request.url))
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(str(error)))
    page.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))

    def open_report(result):
        result.report(path)
        page.goto(path.as_uri())
        return page

    yield open_report
    context.close()
    assert events == [path.as_uri()]


def assert_charts_draw(page, names=("capacities", "costs", "prices", *RUN_CHARTS)):
    page.click("#run > summary")
    for name in names:
        chart = page.locator(f"figure#{name} > svg:visible")
        box = chart.bounding_box()
        assert box["width"] > 600
        assert 80 < box["height"] < 1300
        assert chart.locator("path").count() > 5
        assert chart.locator("text").count() > 3
    decoded = """images => Promise.all(images.map(async image => {
        const copy = new Image(); copy.src = image.href.baseVal; await copy.decode(); return copy.width }))"""
    widths = page.locator("svg image").evaluate_all(decoded)
    assert len(widths) >= 2
    assert min(widths) > 0


def assert_readable(page):
    """At each width, nothing is cut off and no label covers another."""
    misplaced = """texts => {
        const boxes = texts.map(text => [text, text.getBoundingClientRect()]).filter(([, box]) => box.width);
        return boxes.filter(([text, a], i) => {
            const chart = text.closest("svg").getBoundingClientRect();
            return a.left < chart.left - 2 || a.right > chart.right + 2 || boxes.slice(0, i).some(([, b]) =>
                a.left < b.right - 2 && b.left < a.right - 2 && a.top < b.bottom - 3 && b.top < a.bottom - 3)
        }).map(([text]) => text.textContent) }"""
    for width in (390, 1100, 1600):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.locator("svg text").evaluate_all(misplaced) == []
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert page.locator(".tables").evaluate("tables => tables.scrollWidth <= tables.clientWidth")


@pytest.mark.long
def test_the_report_is_about_the_plan_and_folds_the_run_away(open_report):
    page = open_report(samples.solved_countries())
    of_the_plan = [name for name in CHARTS if name not in ("periods", "by_period", "map", *RUN_CHARTS)]
    assert [figure.get_attribute("id") for figure in page.locator("figure:visible").all()] == of_the_plan
    assert "against a limit of 30 kt in each" in page.inner_text("#market")
    assert page.locator("#limits td").last.inner_text() == "1 of 2 years"
    assert "at 3 Jan 00:00, with most of it at s." in page.inner_text("#adequacy")
    assert_charts_draw(page, of_the_plan)
    assert_readable(page)


@pytest.mark.long
def test_a_single_year_gets_sentences_in_place_of_single_bars(open_report):
    page = open_report(samples.solved_periods())
    assert page.locator("#periods").is_visible()
    assert page.locator("#costs, #emissions, #lost_load").count() == 0
    assert "The plan emits 1.68 kt of CO2 over all periods." in page.inner_text("#market")
    assert "The plan lacks 480 MWh in 240 h over all periods." in page.inner_text("#adequacy")


@pytest.mark.long
def test_hostile_names_stay_text_in_the_charts_of_the_plan(open_report):
    n = pypsa.Network(snapshots=[samples.NOT_MATHEMATICS, SHORT_HOSTILE])
    names = [SHORT_HOSTILE, samples.NOT_MATHEMATICS]
    n.add("Carrier", names, co2_emissions=1, color=samples.HOSTILE)
    n.add("Bus", names)
    n.add("Load", names, bus=names, p_set=10)
    n.add("Generator", names, bus=names, carrier=names, p_nom_extendable=True, capital_cost=1)
    n.add("Generator", ["shed 1", "shed 2"], bus=names, p_nom=10, marginal_cost=100)
    n.add("GlobalConstraint", SHORT_HOSTILE, carrier_attribute="co2_emissions", sense="<=", constant=30)
    n.set_scenarios(names)
    page = open_report(pypsa_benders.solve(n, progress=False))
    assert page.locator("img, script").count() == 0
    for chart in ("locations", "technology_costs", "energy_mix", "prices", "emissions", "lost_load", "hardest_week"):
        assert set(names) <= set(page.locator(f"#{chart} .wide text").all_text_contents())
    assert page.locator("#limits tbody th").all_inner_texts() == [SHORT_HOSTILE]


@pytest.mark.long
def test_the_first_screen_holds_the_answer(open_report):
    result = samples.solved()
    page = open_report(result)
    assert_charts_draw(page)
    assert page.inner_text("h1") == "Optimal plan"
    assert page.locator("dd").first.inner_text() == f"{result.total_cost:,.0f}"
    assert "Gap" in page.inner_text("dl")
    assert page.inner_text("#drivers").startswith("dry drives the plan")
    assert "CVaR" in page.inner_text("header")
    assert page.locator(".tables thead th:first-child").all_inner_texts() == [
        "Power, MW",
        "Stored energy, MWh",
    ]
    tables = page.locator(".tables").bounding_box()
    assert tables["y"] + tables["height"] < 800


def test_hostile_names_stay_text(open_report):
    names = [samples.HOSTILE, SHORT_HOSTILE, samples.NOT_MATHEMATICS, "{{ 7 * 7 }}", "風力"]
    result = samples.synthetic(names, rounds=4, names=names)
    result.network.name = "</title>" + samples.HOSTILE
    solves = result.solves.assign(worker=SHORT_HOSTILE)
    page = open_report(dataclasses.replace(result, message=samples.HOSTILE, solves=solves))
    assert_charts_draw(page)
    assert page.locator("img, script").count() == 0
    for table in ("#assets", "#years"):
        assert set(names) <= set(page.locator(f"{table} th").all_text_contents())
    for chart in ("#capacities", "#costs", "#solves"):
        assert set(names[1:]) <= set(page.locator(f"{chart} text").all_text_contents())
    assert page.title().startswith(result.network.name)


@pytest.mark.slow
def test_a_large_run_stays_small_and_readable(open_report, tmp_path):
    page = open_report(samples.synthetic(39, 26, 40, generators=600, workers=64, solved_share=1, snapshots=365))
    assert_charts_draw(page)
    assert (tmp_path / "report.html").stat().st_size < 3e6
    assert "40,560 sub-problem solves" in page.inner_text("main")
    assert_readable(page)


def test_without_a_plan_the_report_says_why(open_report):
    result = samples.without_plan(samples.solved(), "infeasible")
    page = open_report(dataclasses.replace(result, message="No capacities serve 'dry'."))
    assert page.inner_text("header").split("\n\n")[:2] == [
        "Infeasible: no plan",
        "No capacities serve 'dry'.",
    ]
    assert "What to build" not in page.inner_text("main")
