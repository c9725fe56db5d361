"""The report in a real browser. It skips without Chromium and Playwright."""

import os
import shutil

import numpy as np
import pypsa
import pytest
import shapely
from grids import parallel, two_buses

import pypsa_tepreduce as tep
from pypsa_tepreduce._views.units import money, power

pytestmark = pytest.mark.integration


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    path = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    if path is None:
        pytest.skip("there is no Chromium on the PATH")
    flags = "--disable-quic --no-first-run --disable-background-networking --disable-component-update"
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=[*flags.split(), "--disable-sync"])


def opened(browser, plan, folder, width):
    plan.to_html(folder / "report.html")
    page, events = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("pageerror", events.append)
    page.on("dialog", events.append)
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or events.append(request))
    page.goto((folder / "report.html").as_uri())
    return page, events


def test_it_fits_a_phone_sorts_and_finds_projects(browser, north_sea_plan, tmp_path):
    page, events = opened(browser, north_sea_plan, tmp_path, 375)
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    assert page.locator(".answer").inner_text().startswith("Build") and "bn\u00a0€" in page.inner_text(
        ".figures"
    )
    page.get_by_role("button", name="Today").click()
    assert page.is_visible(".before svg") and not page.is_visible(".after svg")

    links, projects = page.locator("a[href^='#project']"), north_sea_plan.projects()
    page.get_by_role("button", name="Length").first.click()
    assert links.all_inner_texts() == list(projects.sort_values("length", ascending=False).name)
    links.last.click()
    assert (
        page.is_visible(".after svg")
        and page.get_attribute(".chosen", "data-project") == f"project{projects.length.idxmin()}"
    )
    page.emulate_media(media="print")
    assert page.is_visible(".before svg") and page.is_visible(".after svg") and events == []


def test_a_bus_in_a_table_leads_to_its_place(browser, north_sea_plan, tmp_path):
    page, events = opened(browser, north_sea_plan, tmp_path, 1280)
    page.click("summary")
    link = page.locator("details a[data-at]").first
    link.click()
    middle = "(e) => { const b = e.getBBox(); return [b.x + b.width / 2, b.y + b.height / 2] }"
    tips = page.locator(".after title").all_text_contents()
    place = next(number for number, tip in enumerate(tips) if tip.startswith(f"{link.inner_text()}: "))
    dot = page.locator(".after title").nth(place).locator("..").evaluate(middle)
    assert page.locator(".after .ring").evaluate(middle) == pytest.approx(dot, abs=1) and events == []


def test_a_large_grid_has_its_borders_and_cities():
    n = pypsa.Network()
    x, y = np.mgrid[-9:-2:0.25, 38:41:0.25].reshape(2, -1)
    n.add("Bus", range(len(x)), x=x, y=y, v_nom=380.0)
    n.add("Generator", "plant", bus="0", p_nom=1.0, marginal_cost=1.0)
    ax = n.tep_evaluate().plot()
    assert {"Madrid", "Lisbon"} <= {text.get_text() for text in ax.texts}
    border = shapely.MultiLineString(ax.collections[0].get_segments())
    assert border.distance(shapely.Point(-6.97, 38.88)) < 0.1  # Badajoz lies on it


def test_names_stay_text(browser, tmp_path):
    name, n = "</svg></script><img src=x onerror=alert(1)> $\\x$", two_buses()
    n.name, n.meta["currency"] = name, name
    n.rename_component_names("Bus", b=name)
    page, events = opened(browser, n.tep_plan(parallel().assign(bus1=name)), tmp_path, 1200)
    assert page.inner_text("a[href='#project0']") == f"AC a – {name}" and events == []


def test_a_click_on_the_map_opens_a_sheet_that_prints_alone(browser, north_sea_plan, tmp_path):
    page, events = opened(browser, north_sea_plan, tmp_path, 1280)
    project = north_sea_plan.projects().iloc[1]
    page.dispatch_event(".after [data-project='project1']", "click")
    sheet = page.inner_text(".sheet.open")
    assert sheet.startswith(project["name"]) and money(project.benefit_toot, "€") in sheet
    whole = page.pdf().count(b"/Type /Page\n")
    page.evaluate("window.print = () => {}")
    page.get_by_role("button", name="Print this sheet").click()
    page.emulate_media(media="print")
    assert page.is_visible(".sheet.open") and not page.is_visible(".figures")
    assert page.pdf().count(b"/Type /Page\n") <= 2 < whole and events == []


@pytest.mark.slow
@pytest.mark.parametrize("width", [390, 1280])
def test_a_study_adds_up_corridors_but_not_futures(browser, tmp_path, width):
    plan = tep.example_study().plan(saving_gap=0.4, adapt_from=2035, time_limit=10)
    page, events = opened(browser, plan, tmp_path, width)
    rows, projects = plan.circuits, plan.projects()
    capital = [
        projects.overnight_cost[projects.future.isin(["", own])].sum() for own in ("offshore", "rooftop")
    ]
    assert all(money(own, "€") in page.inner_text(".figures") for own in capital)

    cells = (
        page.locator("#project0 table")
        .last.locator("td")
        .evaluate_all("(own) => own.map((c) => +c.dataset.value)")
    )
    by_future = np.reshape(cells, (-1, 3))[:, 1:].sum(axis=0)
    assert by_future.min() <= projects.benefit[0] <= by_future.max()

    last = rows[rows.future.isin(["", "rooftop"]) & (rows.kind == "ac")]
    sums = (last.capacity * last.circuits).groupby([last.bus0, last.bus1]).sum()
    tips = page.locator(".located .after .project title").all_text_contents()
    for ends, megawatts in sums.items():
        texts = tuple(f"AC line {' – '.join(own)}: {power(megawatts)}" for own in (ends, ends[::-1]))
        assert any(tip.startswith(texts) for tip in tips)

    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert page.locator(".timeline").bounding_box()["width"] > 600
    hidden = (
        "[...document.querySelectorAll('.scroll')].filter((s) => s.scrollWidth > s.clientWidth + 1).length"
    )
    assert width < 1280 or page.evaluate(hidden) == 0
    page.pdf()
    assert page.evaluate("document.querySelector('details').open") and events == []
