"""The report, in a real browser with no network."""

import os
import re
import shutil

import numpy as np
import pytest
import xarray as xr
from playwright.sync_api import expect, sync_playwright

from tclcore.analysis.history.datasets import open_timeline
from tclcore.analysis.report import distributions, plots
from tclcore.analysis.report.answer import answer, markdown_answer
from tclcore.analysis.report.content import gather_report
from tclcore.analysis.report.page import write_report
from tclcore.analysis.report.tables import remarks
from tclcore.errors import InputError
from tclcore.settings.loading import load_settings
from tests.support.sites import MARKUP, at, outdoor, plan_at, write_series, write_site

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]
ALL_DRAWN = "[...document.querySelectorAll('.plot')].every(plot => plot.dataset.drawn === 'done')"


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if program is None:
        pytest.skip("no Chromium on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield browser
        browser.close()


def opened(browser, path, width=1200, **device):
    """The page, once drawn without an error or a request for anything but itself."""
    # A reader far from the site must still see the site's time.
    page = browser.new_page(offline=True, timezone_id="Asia/Tokyo", viewport={"width": width, "height": 900}, **device)
    faults, requests = [], []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: request.url.startswith(("data:", "blob:")) or requests.append(request.url))
    page.goto(path.as_uri())
    page.wait_for_function(f"() => {ALL_DRAWN}", timeout=120_000)
    assert (faults, requests) == ([], [path.as_uri()])
    return page


@pytest.fixture(scope="module")
def measured(history, tmp_path_factory):
    folder = tmp_path_factory.mktemp("measured")
    promised = open_timeline(history.folder, end=at(90)).reference_power
    metered = write_series(folder / "meter.csv", "power (MW)", promised + 0.44)
    observed = write_series(folder / "station.csv", "temperature (C)", outdoor(np.arange(150)) + 1)
    return gather_report(history.folder, metered=metered, observed=observed)


@pytest.fixture(scope="module")
def page(browser, measured, tmp_path_factory):
    return opened(browser, write_report(measured, tmp_path_factory.mktemp("page")))


def test_it_opens_with_the_answer(page):
    rows = dict(zip(*(page.locator(f"#answer {tag}").all_inner_texts() for tag in ("dt", "dd")), strict=True))
    assert list(rows)[:3] == ["Asked", "Promised", "Delivered"]
    assert "by 2.00% of rated power (RMS), with bias +2.00%" in rows["Accuracy"]
    assert "kW a home" in rows["Delivered"] and "%" not in rows["Delivered"]
    assert "Off by 1.00 °C" in rows["Forecast"]
    assert rows["Compressors"].startswith("Protected in simulation: 0 short cycles")
    assert rows["In force"] == "3 plans for 2 h, and thermostats alone for 0.5 h."
    assert rows["Fallbacks"] == "Of 5 runs, 1 fell back and 1 had the plan rejected."
    assert "max_switching_ratio" in page.inner_text("#failures")
    assert page.locator("#failures").bounding_box()["y"] < 900


def test_every_axis_has_its_unit_and_time_is_the_sites(page):
    assert page.locator(".plot").count() == 3 + 2 * 4
    for plot in page.locator(".plot").all():
        for title in (".xtitle", ".ytitle"):
            assert plot.locator(title).text_content().endswith("]")
    power = page.get_by_role("img", name="Power")
    assert "EDT" in power.locator(".xtitle").text_content()
    assert power.locator(".xtick text").first.text_content().startswith("12:00")


def test_the_plots_hold_the_plans_own_numbers(page, history):
    def drawn(name, expression):
        return np.array(page.get_by_role("img", name=name).first.evaluate(f"plot => {expression}"), dtype=float)

    first = xr.load_dataset(history.outcomes["first"].path)
    reference = drawn("Power", "Array.from(plot._fullData.find(line => line.name.startsWith('Reference')).y)")
    np.testing.assert_allclose(reference[:60:2], first.reference_power[:30], rtol=1e-6)
    assert np.isnan(reference[180:240]).all()
    chances = drawn("Policy: chance of switching on", "plot._fullData[0].z.map(row => Array.from(row))")
    expected = first.switch_probability.sel(group="ac", mode="off")[:30, 1:-1].mean("bin")
    np.testing.assert_allclose(chances[:, :60:2].mean(axis=0), 100 * expected, rtol=1e-4)
    shares = drawn("Temperatures", "plot._fullData[0].z.map(row => Array.from(row))")
    np.testing.assert_allclose(shares[:, :180].sum(axis=0), 100, atol=0.05)


def test_dragging_zooms_every_time_axis_and_a_double_click_undoes_it(page):
    power, weather = (page.get_by_role("img", name=name) for name in ("Power", "Weather"))
    span = "plot => plot._fullLayout.xaxis.range.map(plot._fullLayout.xaxis.r2l)"
    whole = weather.evaluate(span)
    power.scroll_into_view_if_needed()
    box = power.locator(".nsewdrag").bounding_box()
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + box["width"] * 0.2, middle)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.4, middle, steps=4)
    page.mouse.up()
    page.wait_for_function(f"plot => ({span})(plot)[0] > {whole[0]}", arg=weather.element_handle())
    assert weather.evaluate(span) == power.evaluate(span)
    assert np.ptp(weather.evaluate(span)) == pytest.approx(0.2 * np.ptp(whole), rel=0.05)
    # Plotly tells a double click by the time between two clicks, which a busy machine stretches.
    power.evaluate("plot => { plot._context.doubleClickDelay = 30000; plot._mouseDownTime = 0; }")
    page.mouse.dblclick(box["x"] + 50, middle)
    page.wait_for_function(f"plot => ({span})(plot)[0] === {whole[0]}", arg=weather.element_handle())


def test_on_a_phone_the_plots_fill_the_screen_and_a_tap_shows_only_what_is_there(browser, measured, tmp_path):
    page = opened(browser, write_report(measured, tmp_path), width=390, is_mobile=True, has_touch=True)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    for plot in page.locator(".plot").all():
        area = plot.locator(".nsewdrag").bounding_box()
        assert area["width"] > 290 and area["height"] > 120
    power = page.get_by_role("img", name="Power")
    power.scroll_into_view_if_needed()
    area = power.locator(".nsewdrag").bounding_box()

    def delivered_at(minute):
        # Two taps in quick succession would be a double click.
        page.wait_for_timeout(700)
        page.touchscreen.tap(area["x"] + area["width"] * minute / 150, area["y"] + area["height"] / 2)
        return expect(power.locator(".hoverlayer").get_by_text("Delivered"))

    # The meter ends at minute 90.
    delivered_at(87).to_have_text(re.compile("MW$"), timeout=120_000)
    delivered_at(93).to_have_text(re.compile("none$"), timeout=120_000)


def test_a_second_report_on_a_span_leaves_the_first(measured, tmp_path):
    first = write_report(measured, tmp_path / "reports", is_folder=True)
    first.write_text("the first")
    assert write_report(measured, first.parent).name == first.name.replace(".html", "-r2.html")
    assert first.read_text() == "the first"


def test_users_text_stays_text(page, measured):
    assert MARKUP in page.inner_text("#failures")
    assert f"Group {MARKUP}" in page.locator("summary h2").all_inner_texts()
    assert page.evaluate("window.hit") is None
    assert page.locator("img, a[href*='x.invalid']").count() == 0
    assert "<" not in markdown_answer(measured)


def test_a_sites_name_stays_text_in_the_title_and_the_file_name(browser, tmp_path):
    name = f"../{MARKUP}"
    plan = plan_at(load_settings(write_site(tmp_path / "site", name)), 0, {"plan.horizon_minutes": 10}).path
    path = write_report(gather_report(plan), tmp_path)
    assert path.parent == tmp_path
    assert path.stem.replace("-", "").isalnum()
    page = opened(browser, path)
    assert page.title() == page.inner_text("h1") == f"{name}, 2026-07-15 12:00 to 12:10 EDT"
    assert page.evaluate("window.hit") is None


def test_a_fallback_has_a_report_of_words_alone(browser, history, tmp_path):
    page = opened(browser, write_report(gather_report(history.outcomes["fallback"].path), tmp_path))
    assert "Fallback. The weather service said" in page.inner_text("#answer")
    assert page.locator(".plot").count() == 0


def test_a_rejected_plan_is_shown_with_its_verdict(history):
    rows = dict(answer(gather_report(history.outcomes["rejected"].path)))
    assert rows["Status"].startswith("Rejected. Devices switch")
    assert rows["Delivered"].startswith("Not known")


def test_short_cycles_and_excursions_are_not_called_protected(history, tmp_path):

    outcome = history.outcomes["first"]
    failures = "Group 'ac' goes 3 °C outside its band (validation.max_extra_excursion)."
    outcome.plan.assign_attrs(short_cycles=12, failures=failures).to_netcdf(tmp_path / "plan.nc")
    rows = dict(answer(gather_report(tmp_path / "plan.nc")))
    assert rows["Comfort"].startswith("Not protected")
    assert rows["Compressors"].startswith("Not protected in simulation: 12 short cycles")


@pytest.mark.parametrize(
    ("planned", "idle", "homes", "verdict"),
    [
        (37.0, 37.0, False, "Not protected in simulation, nor by thermostats"),
        (37.0, 37.0, True, "Not protected in simulation, nor by thermostats"),
        (1.4, 0.2, True, "Not protected in simulation."),
        (1.4, 1.5, True, "At times outside the band"),
        (0.3, 0.3, False, "Protected"),
    ],
)
def test_nothing_far_outside_its_band_is_called_protected(history, tmp_path, planned, idle, homes, verdict):
    plan = history.outcomes["first"].plan
    settings = plan.settings.replace('"setpoint_spread":0.0', f'"setpoint_spread":{float(homes)}')
    plan.assign_attrs(excursion=planned, thermostat_excursion=idle, settings=settings).to_netcdf(tmp_path / "plan.nc")
    assert dict(answer(gather_report(tmp_path / "plan.nc")))["Comfort"].startswith(verdict)


def test_hours_to_come_are_not_time_on_thermostats(history):
    report = gather_report(history.folder, end=at(720), now=at(105))
    rows = dict(answer(report))
    assert rows["In force"] == "2 plans for 1.5 h, and thermostats alone for 0.25 h."
    assert rows["To come"].startswith("10.2 h. Plans cover 0.5 h of it")
    shapes = {shape.name: shape for shape in plots.Plots(report).power().layout.shapes}
    assert shapes["No plan"].x1 == shapes["Now"].x0 == "2026-07-15T13:45:00"


def test_a_long_span_is_averaged_and_says_so(history, monkeypatch, tmp_path):
    monkeypatch.setattr(plots, "MOST_POINTS", 9)
    monkeypatch.setattr(distributions, "MOST_COLUMNS", 3)
    report = gather_report(history.folder, end=at(90))
    line = next(trace for trace in plots.Plots(report).power().data if trace.name == "Request")
    np.testing.assert_allclose(line.y[:9], report.series.request_power.values.reshape(9, 10).mean(axis=1), rtol=1e-6)
    text = write_report(report, tmp_path).read_text(encoding="utf-8")
    assert "means of 10 min" in text
    assert "means of 30 min" in text


def test_measurements_kept_in_the_sites_folder_are_used_or_said_not_to_be(own_folder):
    write_series(own_folder / "metered.csv", "power (MW)", 8 + np.arange(20) / 10)
    assert gather_report(own_folder, end=at(60)).metered
    late = gather_report(own_folder, start=at(30))
    assert not late.metered
    assert "were set aside" in remarks(late).text()


def test_a_plan_damaged_within_is_named_and_the_one_before_takes_its_place(own_folder):
    victim = own_folder / "2026-07-15" / "20260715T163000Z-r1.nc"
    gather_report(own_folder)
    victim.with_suffix(".extract").unlink()
    stamp, content = victim.stat(), victim.read_bytes()
    victim.write_bytes(content[: len(content) // 2].ljust(len(content), b"\0"))
    os.utime(victim, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    report = gather_report(own_folder, end=at(90))
    assert victim.name in remarks(report).text()
    assert dict(answer(report))["Unreadable"].startswith("1 plan file")
    assert dict(answer(report))["In force"] == "1 plan for 1 h, and thermostats alone for 0.5 h."


def test_a_report_never_overwrites_a_plan(history):
    path = history.outcomes["first"].path
    with pytest.raises(InputError, match=r"ends in \.html"):
        write_report(gather_report(path), path)
