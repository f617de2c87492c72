"""The five views in Chromium. Each is checked against the command that it shows."""

import base64
import io
import re
import shlex
import shutil
import tomllib

import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

import poolwise as pw
from poolwise.report.formatting import count, percent
from tests.browser import CHROMIUM, LAPTOP, PATIENCE, PHONE, View, chromium, served

pytestmark = pytest.mark.skipif(
    CHROMIUM is None, reason="Chromium is not installed, or not on PATH. CHROMIUM may name it."
)
MARKUP = "<img src=x onerror=alert(1)>"
MESSY = (
    "Wöchentlicher Export;;\r\n\r\nOrt;Pool size;Result\r\n"
    + f"{MARKUP};10;Negative\r\n" * 5
    + f"{MARKUP};10;Confirmed\r\n"
    + "=SUM(1);8;Negative\r\n" * 6
    + "=SUM(1);8;Positive\r\n" * 2
).encode("cp1252")


@pytest.fixture(scope="module")
def browser_and_url(tmp_path_factory):
    with served(tmp_path_factory.mktemp("served")) as (_, url), chromium() as browser:
        yield browser, url


@pytest.fixture
def page(browser_and_url):
    browser, url = browser_and_url
    page, faults = browser.new_page(viewport=LAPTOP), []
    for event in ("pageerror", "dialog"):
        page.on(event, lambda fault: faults.append(fault))
    page.on("console", lambda line: line.type == "error" and faults.append(line.text))
    page.on(
        "request",
        lambda request: request.url.startswith((url, "data:", "blob:")) or faults.append(request),
    )
    page.goto(url)
    yield page
    page.close()
    assert faults == []


def saved(folder, name, content):
    (folder / name).write_bytes(content)
    return folder / name


def typed(cli, view, part=".details"):
    """The JSON of the last command shown."""
    lines = view(f"{part} .command").text_content().split("\n")
    return [cli(*shlex.split(line)[1:], "--json").json for line in lines][-1]


def fits_a_phone(page):
    page.set_viewport_size(PHONE)
    width = page.evaluate("document.documentElement.scrollWidth")
    page.set_viewport_size(LAPTOP)
    return width <= PHONE["width"]


def barriers(page):
    """What axe finds serious."""
    found = Axe().run(page).response["violations"]
    return [each["id"] for each in found if each["impact"] in ("serious", "critical")]


def test_every_input_has_a_label(page):
    unlabelled = (
        "all => all.filter(input => !input.labels[0]?.textContent.trim()).map(input => input.id)"
    )
    assert page.locator("input, select").count() > 60
    assert page.locator("input, select").evaluate_all(unlabelled) == []


@pytest.mark.lowest
def test_a_messy_file_is_dropped_and_settled_by_keyboard(page, cli, tmp_path):
    view, path = View(page, "Read my pool results"), saved(tmp_path, "my pools.csv", MESSY)
    dropped = page.evaluate_handle(
        """([name, content]) => { const data = new DataTransfer();
        data.items.add(new File([Uint8Array.from(atob(content), (c) => c.charCodeAt(0))], name));
        return data; }""",
        [path.name, base64.b64encode(MESSY).decode()],
    )
    view(".drop").dispatch_event("drop", {"dataTransfer": dropped})
    expect(view(".asking h2")).to_be_focused(timeout=PATIENCE)
    expect(view(".asking legend")).to_contain_text("Confirmed")
    expect(view(".preview tbody tr").first).to_contain_text(MARKUP)
    for key in ("Tab", "Space", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(view(".finding")).to_be_focused(timeout=PATIENCE)
    expect(view(".preview .role")).to_have_text(["unused", "size", "result"])

    view.open("Group by")
    view.node.get_by_role("checkbox", name="Ort").check()
    expect(view(".finding")).to_contain_text("=SUM(1) is highest", timeout=PATIENCE)
    assert view(".finding").text_content().strip() == typed(cli, view)["finding"]
    table = view.download("the table (CSV)")
    assert table == (tmp_path / "results/summary.csv").read_text(encoding="utf-8")
    rows = pd.read_csv(io.StringIO(table), index_col="Ort").estimate.to_dict()
    exact = {MARKUP: 1 - (5 / 6) ** (1 / 10), "'=SUM(1)": 1 - (6 / 8) ** (1 / 8)}
    assert rows == pytest.approx(exact)
    expect(view(".details table")).to_contain_text(MARKUP)
    assert MARKUP not in (report := view.download("the report")) and "&lt;img src=x" in report
    assert view("img").count() == 1 and fits_a_phone(page) and barriers(page) == []


def test_a_refusal_is_beside_its_field_and_loses_nothing(page, tmp_path):
    view = View(page, "Read my pool results")
    view.open("Your test")
    view.field("Sensitivity").fill("90%")
    view.choose(saved(tmp_path, "bad.csv", b"size,result\n10,positive\n-3,negative\n10,negative\n"))
    expect(view.error("Pool results")).to_contain_text("Row 3, column 'size': '-3' must be")
    expect(view.error("Pool results")).to_contain_text("“Rows to leave out”")
    expect(view(".finding")).to_have_count(0)
    view.choose(saved(tmp_path, "huge.csv", bytes(20_000_001)))
    expect(view.error("Pool results")).to_contain_text("limit of 20 MB")

    view.choose(saved(tmp_path, "sizeless.csv", b"id,result\na,positive\nb,negative\n"))
    view.field("Or one size for all pools").fill("5")
    view.press("Estimate")
    expect(view(".finding")).to_contain_text(percent(1 - (1 - 0.5 / 0.9) ** 0.2), timeout=PATIENCE)
    view.field("Specificity").fill("980")
    view.press("Estimate")
    expect(view.error("Specificity")).to_contain_text("100%", timeout=PATIENCE)
    expect(view.field("Specificity")).to_be_focused()
    expect(view(".outdated")).to_be_visible()
    expect(view.field("Sensitivity")).to_have_value("90%")


def test_a_late_answer_does_not_overwrite_a_newer_one(page, tmp_path):
    view, held = View(page, "Read my pool results"), []
    page.route(
        "**/jobs/pools", lambda route: held.append((route, route.fetch(timeout=PATIENCE))), times=1
    )
    view("[data-name=file] input").set_input_files(
        saved(tmp_path, "old.csv", b"size,result\n1,1\n1,0\n")
    )
    while not held:
        page.wait_for_timeout(50)
    view.choose(saved(tmp_path, "new.csv", b"size,result\n1,1\n1,0\n1,0\n1,0\n"))
    route, response = held[0]
    assert "The prevalence is 50%" in response.text()
    route.fulfill(response=response)
    page.wait_for_timeout(500)
    expect(view(".finding")).to_contain_text("The prevalence is 25%")


def test_from_a_messy_list_of_samples_to_whom_to_retest(page, cli, tmp_path):
    view = View(page, "Pool my samples")
    view.field("Samples in a pool").fill("4")
    view.choose(saved(tmp_path, "twice.csv", b"sample\nA1\nA2\nA1\n"))
    expect(view.error("The day's samples")).to_contain_text("A1")
    ids = [MARKUP, *(f"{number:04}" for number in range(2, 13))]
    listed = "Proben für Montag;\r\n\r\nSample ID;Klasse\r\n" + ";5b\r\n".join([*ids, ""])
    view.choose(saved(tmp_path, "day 1.csv", listed.encode("cp1252")))
    view(".finding").wait_for(timeout=PATIENCE)
    typed(cli, view)
    layout = view.download("the layout")
    assert layout == (tmp_path / "pooled/layout.csv").read_text(encoding="utf-8")
    pools = pd.read_csv(io.StringIO(layout), dtype=str).groupby("pool")["sample"].agg(list)
    assert pools.to_dict() == {"P001": ids[:4], "P002": ids[4:8], "P003": ids[8:]}
    assert fits_a_phone(page) and barriers(page) == []

    view.press("Enter their results")
    shutil.copy(tmp_path / "pooled/layout.csv", tmp_path)
    view = View(page, "Whom to retest")
    view.choose(saved(tmp_path, "other.csv", b""))
    expect(view.error("The pools' results")).to_contain_text("empty")
    run = "Pool\tResult\r\nP001\tNot detected\r\nP002\tDETECTED\r\nP003\tneg\r\n\t\r\n"
    view.choose(saved(tmp_path, "run 1.txt", run.encode("utf-16")))
    view(".finding").wait_for(timeout=PATIENCE)
    assert view(".finding").text_content().strip() == typed(cli, view)["finding"]
    retests = view.download("the layout")
    assert retests == (tmp_path / "decoded/layout.csv").read_text(encoding="utf-8")
    rows = pd.read_csv(io.StringIO(retests), dtype=str)
    assert list(rows["sample"][rows.stage == "2"]) == ids[4:8]
    assert fits_a_phone(page) and barriers(page) == []


@pytest.mark.parametrize("name", ["Pool my samples", "Whom to retest", "Read my pool results"])
def test_the_example_gives_an_answer(page, name):
    view = View(page, name)
    view.press("Try an invented example")
    expect(view(".finding")).to_be_focused(timeout=PATIENCE)
    expect(view(".error:not(:empty)")).to_have_count(0)


def test_every_error_shows_at_once_and_a_reload_keeps_what_was_typed(page):
    view = View(page, "Plan a programme")
    view.press("A school")
    wrong = {"People": "many", "The test's sensitivity": "150", "Tests a day": "20.000"}
    for label, text in wrong.items():
        view.field(label).fill(text)
    view.press("Make a plan")
    expect(view.error("People")).to_contain_text("not a number", timeout=PATIENCE)
    expect(view.error("The test's sensitivity")).to_contain_text("100%")
    expect(view.error("Tests a day").get_by_role("button")).to_have_text(["20", "20 000"])
    assert barriers(page) == []
    page.reload()
    for label, text in (wrong | {"Swabs a day": "300"}).items():
        expect(view.field(label)).to_have_value(text)


def test_a_scenario_may_name_no_file(page, tmp_path):
    contacts = saved(tmp_path, "contacts.csv", b"a,b\n1,2\n2,1\n")
    text = f"[population]\ncontacts = '{contacts}'\ngroups.a.size = 50\ngroups.b.size = 50\n"
    view = View(page, "Plan a programme")
    view.open("A scenario file")
    view.attach(saved(tmp_path, "town.toml", text.encode()))
    view.press("Make a plan")
    expect(view(".error:not(:empty)")).to_contain_text("names a file", timeout=PATIENCE)


def test_a_refused_series_and_the_example_of_cases(page, tmp_path):
    view = View(page, "Fit my outbreak")
    view.choose(saved(tmp_path, "short.csv", b"date,cases\n2024-01-01,3\n2024-01-02,5\n"))
    expect(view.error("Cases over time")).to_contain_text("too little to fit")
    view.press("Try an invented example")
    expect(view(".preview .role")).to_have_text(["date", "cases", "population"], timeout=PATIENCE)
    assert barriers(page) == []


@pytest.mark.slow
def test_a_second_tab_says_that_it_is_queued(page):
    first = View(page, "Plan a programme")
    first.press("Make a plan")
    expect(first(".working")).to_contain_text("Planning", timeout=PATIENCE)
    with page.context.browser.new_page() as other:
        other.goto(page.url)
        second = View(other, "Plan a programme")
        second.field("People").fill("many")
        second.press("Make a plan")
        expect(second(".working")).to_contain_text("Queued")
        first.press("Stop")
        expect(second.error("People")).to_contain_text("not a number", timeout=PATIENCE)


def make_a_short_plan(view):
    view.open("Waits, isolation and pools")
    view.field("Days to plan for").fill("60")
    view.open("Ways to test")
    view.node.get_by_role("checkbox", name="Dorfman").check()
    view.press("Make a plan")


def check_sliders(view, cli, tmp_path):
    view.unfold("What if")
    view.settled(".explore")
    (tmp_path / "sliders.toml").write_text(view.download("these settings"), encoding="utf-8")
    strategies = typed(cli, view, ".explore")["strategies"]
    for row in view(".beneath tbody tr").all():
        name, rate, _, isolation, *_ = row.locator("td").all_inner_texts()
        outcomes = strategies[name]
        assert (rate, isolation) == (
            percent(outcomes["attack_rate"]),
            count(outcomes["isolation_person_days"]),
        )
    drawn = view("svg").last.get_attribute("aria-label")
    assert all(
        f"{n}: up to {count(outcomes['infections'])}" in drawn for n, outcomes in strategies.items()
    )
    return pw.load_scenario(tmp_path / "sliders.toml")


@pytest.mark.slow
def test_a_plan_and_its_sliders(page, cli, tmp_path):
    view = View(page, "Plan a programme")
    view.field("People").fill("many")
    view.field("R0").fill("1.5")
    page.keyboard.press("Enter")
    expect(view.error("People")).to_contain_text("not a number", timeout=PATIENCE)
    view.field("People").fill("20,000")
    view.field("Infected now, in %").fill("1,0")
    view.field("The test's sensitivity").fill("90")
    make_a_short_plan(view)
    expect(view(".working")).to_contain_text("Planning", timeout=PATIENCE)
    view.settled()
    assert view(".finding").text_content().strip() == typed(cli, view)["finding"]
    page.set_viewport_size(PHONE)
    assert view(".answer").bounding_box()["height"] <= 2 * PHONE["height"]
    page.set_viewport_size(LAPTOP)
    assert not re.search("Tsit5|regret|whole people", view(".output").inner_text())
    assert barriers(page) == []
    scenario = view.download("the scenario file")
    assert scenario == (tmp_path / "results/scenario.toml").read_text(encoding="utf-8")
    assert tomllib.loads(scenario)["population"]["initial_prevalence"] == 0.01
    assert tomllib.loads(scenario)["assay"]["sensitivity"] == 0.9
    assert "A testing plan" in view.download("the report")

    view.open("What if")
    view.settled(".explore")
    view.field("Days to plan for").fill("61")
    view.press("Make a plan")
    moves = {"Tests a day": "300", "Pool size": "6", "Wait for a result, in days": "1", "R0": "2"}
    for label, value in moves.items():
        view.slider(label).fill(value)
    for _ in range(3):
        view.slider("Days of isolation").press("ArrowLeft")
    view.settled(".explore")
    view.press("Stop")  # so the other plan was still being made
    moved = check_sliders(view, cli, tmp_path)
    strategy = moved.strategies["Your settings"]
    assert (
        strategy.tests_per_day,
        strategy.pool_size,
        strategy.result_days,
        strategy.isolation_days,
    ) == (300, 6, 1, 7)
    assert moved.disease.r0 == 2 and fits_a_phone(page)


@pytest.mark.validation
def test_a_fit_is_carried_into_the_plan(page, cli, tmp_path):
    view = View(page, "Fit my outbreak")
    rows = pd.read_csv(pw.example_path("simulated-cases"), skiprows=1, parse_dates=["date"])
    text = rows.to_csv(sep=";", index=False, date_format="%d.%m.%Y", lineterminator="\r\n")
    view.choose(saved(tmp_path, "Fälle.csv", f"Meldungen;;\r\n{text};;\r\n".encode("utf-8-sig")))
    expect(view(".preview .role")).to_have_text(["date", "cases", "population"])
    view.field("Last date").fill("2021-02-14")
    view.press("Fit")
    view(".finding").wait_for(timeout=PATIENCE)
    finding, forecast = view(".finding").text_content().strip(), view.download("the forecast (CSV)")
    verdict = view(".finding strong").text_content()
    assert "growing" in verdict or "shrinking" in verdict
    assert "--" not in view(".result").inner_text() and fits_a_phone(page) and barriers(page) == []

    view.press("Plan for this outbreak")
    view = View(page, "Plan a programme")
    expect(view.field("People")).to_be_hidden()
    view.field("Tests a day").fill("30000")
    make_a_short_plan(view)
    view.settled()
    assert view(".finding").text_content().strip() == typed(cli, view)["finding"]
    assert finding == f"{verdict} {pw.load_fit(tmp_path / 'fitted').finding}"
    assert forecast == (tmp_path / "fitted/forecast.csv").read_text(encoding="utf-8")
    expect(view(".output")).to_contain_text("Beside the fit, it keeps")
    explored = check_sliders(view, cli, tmp_path)
    assert explored.population.size == pytest.approx(1e6) and not explored.disease.isolation_cures
