"""Temperatures with their unit, and numbers that are in the wrong one."""

import random

import pytest

import tclcore
from tclcore.analysis.summary import plan_summary
from tclcore.errors import InputError
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.loading import load_settings, read_settings, with_overrides
from tclcore.settings.planning import ValidationSettings
from tclcore.settings.plausibility import check_units, group_doubts
from tclcore.settings.presets import PRESETS
from tclcore.settings.root import Settings
from tclcore.studies.backtest.conditions import Conditions
from tests.support.small_site import START, small_site, write_site

TANK = {"kind": "heating", "resistance": 400, "capacitance": 0.3, "rated_power": 4.5, "cop": 1}


def band(low, high):
    return {"min_temperature": low, "max_temperature": high}


@pytest.mark.parametrize("text", ["68 °F", "68F", "68 degF", " 68.0 ℉", "20 °C", "20", "293.15 K", "68\u00a0ºF"])
def test_a_temperature_may_state_its_unit(text):
    assert DeviceGroup(min_temperature=text).min_temperature == 20


def test_a_difference_is_scaled_but_not_shifted(tmp_path):
    changes = "fleet.max_offset=1.8 °F", "fleet.setpoint_spread=2 K", "fleet.ambient=−4 °F"
    (group,) = small_site(tmp_path, *changes).fleet
    assert (group.max_offset, group.setpoint_spread, group.ambient) == (1, 2, -20)


@pytest.mark.parametrize("section", [DeviceGroup, ValidationSettings, Conditions])
def test_every_key_in_degrees_may_state_its_unit(section):
    keys = [key for key, field in section.model_fields.items() if "[°C]" in (field.description or "")]
    assert keys
    for key in keys:
        text, celsius = ("69.8 °F", 21) if "temperature" in key or key == "ambient" else ("1.8 °F", 1)
        assert getattr(section(**{key: text}), key) == celsius, key


def test_a_schedule_may_state_its_units():
    assert DeviceGroup(setpoint_schedule=[0, "1.8 °F"]).setpoint_schedule == (0, 1)
    with pytest.raises(InputError, match=r"fleet\.setpoint_schedule: it should be a valid number"):
        with_overrides(Settings(), {"fleet.setpoint_schedule": [0, "warm"]})


@pytest.mark.parametrize("text", ["warm", "72 kW", "72,5 °F", "°F", "nan", "900 °F"])
def test_other_text_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"fleet\.max_temperature"):
        small_site(tmp_path, f'fleet.max_temperature="{text}"')


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ({"preset": "water-heater", **band(120, 130)}, "°F is 48.9 to 54.4 °C"),
        (TANK | band(120, 130), "°F is 48.9 to 54.4 °C"),
        (band(72, 76), "°F is 22.2 to 24.4 °C"),
        (band(22, 76), " 76 °F is 24.4 °C"),
        ({"preset": "heat-pump", **band(66, 70)}, "°F is 18.9 to 21.1 °C"),
        ({"preset": "refrigerator", **band(35, 40)}, "°F is 1.7 to 4.4 °C"),
        ({"preset": "water-heater", "ambient": 68}, "°F is 20.0 °C"),
        ({"rated_power": 36000}, "minute. If it is BTU/h of heat moved, give 4.22"),
        ({"rated_power": 3500, "capacitance": 10}, "If it is W, give 3.5"),
        ({"preset": "water-heater", "rated_power": 4500}, "minute. If it is W, give 4.5"),
        ({"preset": "refrigerator", "rated_power": 120}, "If it is W, give 0.12"),
        ({"setpoint_schedule": [24, 26, 24]}, "not the setpoints themselves"),
        ({"rated_power": 500}, "If it is W, give 0.5"),
        ({"cop": 16}, "SEER.* 4.7"),
        ({"heat_gain": 500}, "W, that is 0.5 kW"),
        ({"cop": 22}, "SEER.* 6.4"),
        ({"rated_power": 120_000}, "BTU/h, that is 35.2 kW"),
        (band(293, 295), "K is 19.9 °C"),
    ],
)
def test_what_no_device_has_is_refused_with_its_likely_unit(tmp_path, group, message):
    with pytest.raises(InputError, match=message):
        small_site(tmp_path, *(f"fleet.{key}={value}" for key, value in group.items()))


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ({"rated_power": 2}, "tons, give 2.81"),
        ({"rated_power": 36}, "thousands of BTU/h, give 4.22"),
        ({"preset": "heat-pump", "cop": 9}, "HSPF"),
        (band(36, 40), "°F is 2.2 to 4.4 °C"),
        ({"capacitance": 3600}, "kJ/°C, give 1;"),
        (TANK | band(55, 60) | {"resistance": 25, "capacitance": 4, "rated_power": 24, "ambient": 20}, "for a room"),
        ({"preset": "cooled-house", "mass_capacitance": 36000}, "kJ/°C, give 10;"),
        ({"max_offset": 4}, "°F is 2.2 °C"),
        (TANK | band(150, 180) | {"rated_power": 40, "capacitance": 20}, "boiling"),
    ],
)
def test_the_unusual_is_only_warned_of(group, message):
    (warning,) = check_units(Settings(fleet=[group]))
    assert message in warning


@pytest.mark.parametrize(
    "group",
    [
        *({"preset": preset} for preset in PRESETS),
        {"preset": "refrigerator", **band(-24, -18)},
        {"preset": "water-heater", **band(80, 95)},
        TANK | band(66, 70),
        {"rated_power": 3, "cop": 3, "capacitance": 0.3, **band(23.7, 24.3)},
    ],
)
def test_real_devices_pass_in_silence_at_any_size(group):
    pick, device = random.Random(0), DeviceGroup(**group)
    assert not group_doubts(device)
    for size in (10 ** pick.uniform(0, 3) for _ in range(20)):
        scaled = {"rated_power": device.rated_power * size, "capacitance": device.capacitance * size}
        larger = device.model_copy(update=scaled | {"resistance": device.resistance / size ** (2 / 3)})
        assert not any(doubt.refused for doubt in group_doubts(larger))


def test_settings_built_in_python_publish_no_more_than_a_file(tmp_path):
    wrong = with_overrides(small_site(tmp_path), ["fleet.min_temperature=72", "fleet.max_temperature=76"])
    with pytest.raises(InputError, match="°F"):
        tclcore.plan(wrong, START)
    assert not (tmp_path / "archive").exists()
    assert Settings.model_validate_json(wrong.model_dump_json()) == wrong


def test_a_site_with_a_wrong_unit_can_still_be_found(tmp_path):
    file = write_site(tmp_path)
    file.write_text(file.read_text() + "[[fleet]]\nrated_power = 36000\n")
    with pytest.raises(InputError, match=r"tclplan\.toml: fleet\.ac\.rated_power"):
        load_settings(file)
    assert read_settings(file).name == "test"


def test_a_warning_reaches_the_plan_and_its_summary(tmp_path):
    plan = tclcore.plan(small_site(tmp_path, "fleet.cop=8", "fleet.rated_power=2"), START, what_if=True)
    assert "SEER" in plan.attrs["warnings"]
    assert any(label == "Warning" and "SEER" in text for label, text in plan_summary(plan))
