"""Zeros that stand for missing temperatures, and real zeros."""

import numpy as np
import pandas as pd
import pytest


def table(values, unit="C", freq="h"):
    times = pd.date_range("2026-07-15T14:00Z", periods=len(values), freq=freq)
    return f"time,temperature ({unit})\n" + "".join(
        f"{t.isoformat()},{v}\n" for t, v in zip(times, values, strict=True)
    )


@pytest.mark.parametrize(
    ("values", "unit"),
    [
        ([31, 31, 0, 0, 0, 0], "C"),
        ([0, 0, 0, 0, 31, 31], "C"),
        ([-9, -8, 0, 0, 0, 0], "C"),
        ([88, 87, 0, 0], "F"),
        ([2.4, 1.7, *[0] * 20], "C"),
        ([0] * 6, "C"),
    ],
)
def test_a_plan_with_nothing_but_padding_is_warned(weather_from, values, unit):
    (warning,) = weather_from(table(values, unit)).warnings
    assert "pad" in warning


def test_a_dropout_is_bridged(weather_from):
    forecast = weather_from(table([30, 30, 0, 32, 32]))
    assert forecast.temperature.tolist() == [31, 32]
    assert "0 °C at 2026-07-15 16:00 UTC" in forecast.warnings[-1]


def test_padding_ends_the_look_ahead_and_is_ignored_beyond_it(weather_from):
    content = table([30, 30, 30, 30, 30, 0, 0, 0])
    assert weather_from(content, ahead=3).temperature.tolist() == [30, 30, 30]
    assert not weather_from(content).warnings


def test_another_placeholder_shows_as_a_jump(weather_from):
    assert "jumps from 30 to -40 °C" in weather_from(table([30, 30, 30, -40, -40])).warnings[0]


@pytest.mark.parametrize("hours", [1, 3, 6])
def test_weather_that_passes_through_zero_is_left_alone(weather_from, hours):
    random = np.random.default_rng(hours)
    for _ in range(5):
        clock = np.arange(0, 120, hours)
        values = np.round(5 * np.sin(clock / 24 * 2 * np.pi + random.uniform(0, 7)) + random.normal(0, 0.5, len(clock)))
        assert not weather_from(table(values, freq=f"{hours}h"), steps=100).warnings
