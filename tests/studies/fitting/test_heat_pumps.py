"""A fit of heat pumps finds their stages, stays physical, and says when it cannot be trusted."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import tclcore
from tclcore.fleet.physics import Surroundings
from tclcore.fleet.policy import thermostat_policy
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import simulate, steady_state
from tclcore.studies.fitting.presentation import fit_figure, fit_record, fit_text
from tests.support.heat_pump_homes import ZONE, HeatPumpHomes, winter

REAL_LOG = Path(__file__).parents[4] / "shared/data/thermostats/ecobee_heat_pump_2022-03.csv"
FIRST, SECOND, BACKUP = "Heat Stage 1 (sec)", "Heat Stage 2 (sec)", "Aux Heat 1 (sec)"


@pytest.fixture(scope="module")
def homes():
    homes = HeatPumpHomes(winter("2026-01-10T09:00Z", 7, mean=-7, seed=1), count=12, seed=1)
    homes.logs(days=1, homes=1)
    homes.rows = homes.logs(days=5, homes=12)[0]
    return homes


def fit(homes, rows, *overrides):
    rows.to_csv("logs.csv", index=False)
    homes.weather.iloc[::15].to_csv("weather.csv")
    return tclcore.fit("logs.csv", weather="weather.csv", overrides=[f"site.timezone={ZONE}", *overrides])


def test_stages_are_recovered(homes):
    power, cop = homes.power.mean(), homes.output.sum() / homes.power.sum()
    result = fit(homes, homes.rows, f"fleet.rated_power={power}", f"fleet.cop={cop}")
    (table,) = result.fleet
    assert table["second_stage_power"] == approx(np.mean(homes.second * homes.power), rel=0.1)
    assert table["backup_power"] == approx(homes.heaters.mean(), rel=0.15)
    assert table["second_stage_droop"] == approx(homes.second_at.mean() - 0.3, abs=0.15)
    assert table["backup_droop"] == approx(homes.backup_at.mean() - 0.3, abs=0.35)
    assert table["output_slope"] == approx(0.021, abs=0.003)
    assert table["capacitance"] == approx(homes.air_size.mean(), rel=0.1)
    assert 1 / table["resistance"] == approx(homes.leak.mean(), rel=0.1)
    assert not result.warnings
    run_time = result.run_time["heat-pump"]
    assert run_time["logged", "backup heat"].max() > 0.05
    assert run_time["simulated", "load"].to_numpy() == approx(run_time["logged", "load"].to_numpy(), abs=0.04)


def test_backup_heat_that_never_ran_is_a_stated_prior(homes):
    unused = homes.rows.groupby("device").filter(lambda rows: not rows[BACKUP].any())
    listed, unlisted = fit(homes, unused), fit(homes, unused.drop(columns=BACKUP))
    assert listed.fleet[0]["backup_power"] > 3
    assert any("it never ran" in line for line in listed.assumed)
    assert "backup_power" not in unlisted.fleet[0]
    assert any("no backup heat" in line for line in unlisted.assumed)


def test_logs_that_no_house_explains_give_a_physical_group_that_is_marked(homes):
    """With the weather turned upside down, the homes run longer the warmer it is."""
    rows = homes.rows[homes.rows.device.isin(["home 0", "home 1", "home 2"])]
    rows = rows.assign(outdoor=-14 - homes.weather.iloc[:, 0][rows.time].to_numpy())
    rows.to_csv("logs.csv", index=False)
    result = tclcore.fit("logs.csv", overrides=[f"site.timezone={ZONE}"])
    (table,) = result.fleet
    assert table["output_slope"] >= 0
    assert min(table["heat_gain"]) >= 0
    assert any("no house has" in line for line in result.assumed)
    assert "does not reproduce its logs" in table["fit_warning"]
    assert table["fit_warning"] in result.warnings
    assert "Not to be trusted" in fit_text(result)
    assert json.dumps(fit_record(result)["fleet"])
    assert fit_figure(result).startswith(b"\x89PNG")

    Path("site.toml").write_text(
        '[weather]\npath = "weather.csv"\n[plan]\nhorizon_minutes = 60\nmax_power = 999\n' + result.toml
    )
    homes.weather.iloc[::15].to_csv("weather.csv")
    settings = tclcore.load_settings("site.toml", ["fleet.control=setpoint", "fleet.max_offset=1"])
    assert table["fit_warning"] in tclcore.plan(settings, "2026-01-12T12:00Z").attrs["warnings"]


def test_a_furnace_is_set_aside(homes):
    rows = homes.rows.query("device == 'home 0'").drop(columns=[SECOND, BACKUP])
    with pytest.raises(tclcore.InputError, match="home 0: it is heated by a furnace"):
        fit(homes, rows.assign(**{"System Mode": np.where(rows[FIRST] > 0, "heatStage1On", "heatOff")}))


def test_run_times_stamped_at_their_end_are_noticed(cooled):
    rows = cooled.rows().query("device in ['home 0', 'home 1']")
    rows.assign(runtime=rows.groupby("device").runtime.shift()).to_csv("logs.csv", index=False)
    with pytest.raises(tclcore.InputError, match=r"set logs\.labels=end"):
        tclcore.fit("logs.csv")
    assert tclcore.fit("logs.csv", overrides=["logs.labels=end"]).fleet[0]["kind"] == "cooling"


@pytest.mark.skipif(not REAL_LOG.is_file(), reason="the public logs are kept outside the project")
def test_a_real_heat_pump_draws_more_in_the_cold_and_keeps_its_homes_warm():
    (table,) = tclcore.fit(REAL_LOG).fleet
    assert "fit_warning" not in table
    group, runs = DeviceGroup(**table), {}
    gain = pd.Series(group.heat_gain).repeat(30).to_numpy()
    for outdoors in (-2.5, -12.5, -20):
        day = Surroundings(np.full(1440, float(outdoors)), gain, 60)
        runs[outdoors] = simulate(group, steady_state(group, day, 1000), day, thermostat_policy(group, 1440))
    assert runs[-12.5].power.mean() > 1.5 * runs[-2.5].power.mean()
    assert runs[-20].power.mean() > 1.3 * runs[-12.5].power.mean()
    assert all(run.mean_temperature.mean() > group.min_temperature - 0.5 for run in runs.values())
    assert runs[-12.5].strayed < 2
