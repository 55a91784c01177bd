"""Run times by cohort and by device, from sources that grow."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tclcore.errors import InputError
from tclcore.inputs import runtime
from tclcore.inputs.devices import growing
from tclcore.inputs.roster import cohort_of
from tclcore.inputs.runtime import read_runtime
from tclcore.settings.loading import with_overrides
from tclcore.settings.root import Settings
from tests.support.weather_server import Reply

START = pd.Timestamp("2026-07-15T16:00Z")
HOUR, FIVE = pd.Timedelta(hours=1), pd.Timedelta(minutes=5)


def feed(intervals=12, cohorts=3, start=START):
    index = pd.MultiIndex.from_product([pd.date_range(start, periods=intervals, freq=FIVE), range(cohorts)])
    table = index.to_frame(index=False, name=["time", "cohort"])
    return table.assign(devices=40 + table.cohort, runtime=np.random.default_rng(0).integers(0, 11, len(table)) * 30)


FEED = feed()


@pytest.fixture
def read(settings_for):
    def reader(table, start=START, end=START + HOUR, **keys):
        content = table.to_csv(index=False) if isinstance(table, pd.DataFrame) else table
        return read_runtime(settings_for("runtime", content, **keys), start, end)

    return reader


def assert_holds(result, table):
    assert result.rows.start.tolist() == table.time.tolist()
    assert (result.rows.end - result.rows.start == FIVE).all()
    assert_allclose(result.rows[["cohort", "devices", "duty"]], np.c_[table.cohort, table.devices, table.runtime / 300])


FORMS = {
    "plain": (FEED, {}),
    "shuffled": (FEED.sample(frac=1, random_state=0), {}),
    "corrected": (pd.concat([FEED[3:5].assign(runtime=7), FEED]), {}),
    "minutes": (FEED.assign(runtime=FEED.runtime / 60).rename(columns={"runtime": "Run Time (min)"}), {}),
    "stated minutes": (FEED.assign(runtime=FEED.runtime / 60), {"unit": "minutes"}),
    "percent": (FEED.assign(runtime=FEED.runtime / 3).rename(columns={"runtime": "duty (%)"}), {}),
    "ends": (FEED.assign(time=FEED.time + FIVE).rename(columns={"time": "interval end"}), {}),
    "stated ends": (FEED.assign(time=FEED.time + FIVE), {"labels": "end"}),
    "both ends": (FEED.assign(end=FEED.time + FIVE).rename(columns={"time": "start"}), {}),
    "local": (FEED.assign(time=FEED.time.dt.tz_convert("Etc/GMT+5").dt.tz_localize(None)), {"timezone": "Etc/GMT+5"}),
    "own names": (FEED.rename(columns={"devices": "n", "runtime": "y"}), {"columns": {"devices": "n", "runtime": "y"}}),
    "seasons": (FEED.rename(columns={"runtime": "cool runtime"}).assign(heat_runtime=0), {}),
    "json": (FEED.to_json(orient="records", date_format="iso"), {}),
    "gzip": (gzip.compress(FEED.to_csv(index=False, sep=";").encode()), {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(read, form):
    result = read(FORMS[form][0], **FORMS[form][1])
    assert_holds(result, FEED)
    assert (set(result.rows.group), result.warnings) == ({"ac"}, ())


def test_gaps_have_no_row_and_lengthen_none(read):
    kept = FEED[~FEED.time.isin(START + FIVE * np.array([1, 3, 5, 6, 9]))]
    assert_holds(read(kept), kept)


def test_only_whole_intervals_within_the_span_count(read):
    assert_holds(read(FEED, START + FIVE / 2, START + 3.5 * FIVE), FEED[3:9])


@pytest.mark.parametrize("content", ["", "time,cohort,devices,runtime\n", "[]", feed(start=START - 48 * HOUR)])
def test_nothing_yet_is_no_rows(read, content):
    result = read(content)
    assert (list(result.rows), len(result.rows)) == (["group", "cohort", "start", "end", "duty", "devices"], 0)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"runtime": "soon"}, "line 6: 'soon'"),
        ({"runtime": 900}, "longer than the interval"),
        ({"cohort": 20}, "fleet.cohorts"),
        ({"devices": ""}, "no number of devices"),
        ({"time": "today"}, "no date and time"),
    ],
)
def test_a_bad_row_is_left_out_with_its_cause(read, change, words):
    table = FEED.astype(object)
    table.loc[4, list(change)] = list(change.values())
    result = read(table)
    assert_holds(result, FEED.drop(4))
    assert words in result.warnings[0]


@pytest.mark.parametrize(
    ("table", "words", "rows"),
    [
        (FEED.assign(runtime=FEED.runtime / 60), "runtime.unit", 36),
        (FEED.assign(runtime=FEED.runtime * FEED.devices), "no total", 0),
        (FEED.assign(runtime=""), "no run time in any", 0),
        (FEED[:3], "runtime.interval_minutes", 0),
        (pd.concat([FEED.assign(site="a"), FEED.assign(site="b", runtime=5)]), "runtime.where", 36),
    ],
)
def test_doubts_name_their_setting(read, table, words, rows):
    result = read(table)
    assert (words in result.warnings[0], len(result.rows)) == (True, rows)


@pytest.mark.parametrize("lacking", ["cohort", "devices", "runtime"])
def test_a_missing_column_is_refused(read, lacking):
    with pytest.raises(InputError, match=f"runtime.columns.{lacking}"):
        read(FEED.drop(columns=lacking))


def test_several_groups_need_their_names(settings_for):
    fleet = [{"name": "ac", "control": "setpoint"}, {"name": "Heat pumps", "kind": "heating", "control": "setpoint"}]
    table = pd.concat([FEED.assign(group="AC"), FEED.assign(group="heat_pumps", runtime=300)])

    def read(table):
        settings = with_overrides(settings_for("runtime", table.to_csv(index=False)), {"fleet": fleet})
        return read_runtime(settings, START, START + HOUR)

    rows = read(table).rows
    assert rows.groupby("group").duty.mean().to_dict() == pytest.approx(
        {"ac": FEED.runtime.mean() / 300, "Heat pumps": 1}
    )
    with pytest.raises(InputError, match="several groups"):
        read(FEED)


def by_device(name, minutes, seconds):
    return pd.DataFrame(
        {"time": pd.date_range(START, periods=180 // minutes, freq=f"{minutes}min"), "device": name, "runtime": seconds}
    )


def test_devices_are_averaged_by_the_roster_whatever_their_intervals(read, tmp_path):
    (roster := tmp_path / "roster.csv").write_text("device,cohort\n007,1\n7,2\nNA,1\n")
    table = pd.concat(
        [by_device("007", 5, 60), by_device("7", 5, 300), by_device("NA", 15, 540), by_device("new", 5, 0)]
    )
    result = read(table, roster__path=roster)
    assert_allclose(result.rows[["cohort", "duty", "devices"]], [[1, 0.4, 2], [2, 1, 1]] * 12)
    assert "not in the roster: 'new'" in result.warnings[0]


def test_without_a_roster_devices_are_where_enrol_puts_them(read):
    result = read(by_device("den", 5, 150))
    assert set(result.rows.cohort) == {cohort_of("den", 20)}
    assert "roster.path" in result.warnings[0]


@pytest.fixture
def parsed(monkeypatch):
    """The number of rows in each table that is parsed, with parts of about 50 and 400 rows."""
    counts, parse = [], runtime._parse
    monkeypatch.setattr(runtime, "_parse", lambda settings, table: counts.append(len(table)) or parse(settings, table))
    monkeypatch.setattr(growing, "SMALL_PART", 2000)
    monkeypatch.setattr(growing, "LARGE_PART", 16_000)
    return counts


@pytest.mark.parametrize("lines", [False, True])
def test_a_growing_file_costs_what_is_new_in_this_process_and_the_next(settings_for, parsed, tmp_path, lines):
    table = feed(600, start=START - 590 * FIVE)

    def read(rows):
        text = rows.to_json(orient="records", lines=True, date_format="iso") if lines else rows.to_csv(index=False)
        parsed.clear()
        result = read_runtime(settings_for("runtime", text), START - HOUR, START + HOUR, cache_dir=tmp_path / "kept")
        assert_holds(result, rows[rows.time >= START - HOUR])
        return sum(parsed)

    assert read(table[:-9]) == len(table) - 9
    assert read(table[:-9]) == 0
    assert read(table[:-6]) < 100
    growing.memory_of.cache_clear()
    assert read(table[:-3]) < len(table) / 3
    # Neither a correction within the span nor the loss of the oldest rows is missed.
    table.loc[len(table) - 60, "runtime"] = 299
    read(table)
    read(table[700:])


def test_a_folder_costs_its_new_files_and_outlives_a_bad_one(settings_for, parsed, tmp_path):
    (folder := tmp_path / "drops").mkdir()
    table = feed(72, start=START - 60 * FIVE)
    for number in range(6):
        table[36 * number :][:36].to_csv(folder / f"{number}.csv", index=False)
    settings = settings_for("runtime", folder)
    read_runtime(settings, START, START + HOUR, cache_dir=tmp_path)
    growing.memory_of.cache_clear()
    parsed.clear()
    (folder / "late.csv").write_text("<html>Try again</html>")
    (folder / "next.csv.tmp").write_text("time,coh")
    result = read_runtime(settings, START, START + HOUR, cache_dir=tmp_path)
    assert_holds(result, table[-36:])
    assert (len(parsed), len(result.warnings), "late.csv" in result.warnings[0]) == (4, 1, True)


def test_a_fault_far_down_a_file_has_its_line(read, parsed):
    table = feed(300, start=START - 290 * FIVE).astype(object)
    table.loc[880, "runtime"] = "soon"
    assert "line 882: 'soon'" in read(table).warnings[0]
    assert len(parsed) > 2


def test_a_filter_that_keeps_nothing_is_told(read):
    assert "runtime.where" in read(FEED.assign(site="a"), where={"site": "b"}).warnings[0]


def test_a_missing_file_is_refused(read, tmp_path):
    with pytest.raises(InputError, match=r"runtime\.path"):
        read(tmp_path / "nowhere.csv")


def test_a_download_carries_its_token(server, monkeypatch):
    monkeypatch.setenv("TCLPLAN_RUNTIME_TOKEN", "for-the-run-times")
    server.faults.append(Reply(body=FEED.to_csv(index=False).encode()))
    assert_holds(
        read_runtime(with_overrides(Settings(), {"runtime.url": f"{server.url}/r"}), START, START + HOUR), FEED
    )
    assert server.calls[0].headers["Authorization"] == "Bearer for-the-run-times"


@pytest.mark.parametrize(("heading", "void", "sound"), [("status", "Cancelled", "ok"), ("is_valid", False, True)])
def test_a_row_that_its_status_voids_is_left_out(read, heading, void, sound):
    table = FEED.assign(**{heading: np.where(FEED.index == 4, void, sound)})
    result = read(table)
    assert_holds(result, FEED.drop(4))
    assert "line 6" in result.warnings[0]
    assert result.reading.facts["missing"].startswith("1 row")
    assert_holds(read(table, ignore=heading), FEED)


def test_any_other_status_is_named_but_not_that_of_an_event(read):
    assert "runtime.where" in read(FEED.assign(quality=np.resize(["good", "poor"], 36))).warnings[0]
    assert not read(FEED.assign(event_status=np.resize(["active", "cancelled"], 36))).warnings


def test_a_column_of_seasons_is_heeded(read):
    heats = FEED.index % 2 == 0
    assert_holds(
        read(FEED.assign(hvac_mode=np.where(heats, "heat", "cool"))), FEED.assign(runtime=FEED.runtime * ~heats)
    )
    assert "fleet.kind" in read(FEED.assign(hvac_mode="heat")).warnings[0]


def test_a_stated_unit_outranks_the_heading_with_a_warning(read):
    result = read(FEED.rename(columns={"runtime": "runtime (min)"}), unit="seconds")
    assert_holds(result, FEED)
    assert "runtime.unit" in result.warnings[0]


def test_a_row_inside_another_takes_its_place_and_counts_no_device_twice(read):
    table = feed(3, 2).assign(runtime=60)
    table = table.assign(end=table.time + FIVE).rename(columns={"time": "start"}).drop(4)
    table.loc[0, ["end", "runtime"]] = START + 3 * FIVE, 450
    rows = read(table).rows.query("cohort == 0")
    assert_allclose(rows[["devices", "duty"]], [[40, 0.5], [40, 0.2], [40, 0.5]])
