"""What a user must know of a fitted group: what was assumed, and where the simulation and the logs differ."""

import numpy as np

from tclcore.analysis.display import Degrees, counted
from tclcore.estimation.fit.balance import LATE_HOURS, LEAK, SLOPE, STAGES
from tclcore.estimation.fit.calibration import RANGE_DEGREES
from tclcore.estimation.fit.dynamics import LEAST_SETPOINT_CHANGES
from tclcore.estimation.fit.group import LEAST_HOMES
from tclcore.estimation.fit.pooling import PRIOR_COUPLING
from tclcore.estimation.fit.run_time import worst_miss
from tclcore.settings.fleet import DeviceGroup
from tclcore.studies.fitting.one_group import GroupFit
from tclcore.studies.fitting.selection import ChosenHomes

# A term counts as identified once the logs have removed this share of the prior's variance.
_LEARNT = 0.75
# A band whose middle is further than this from the logged setpoint gets a note [°C].
_OFF_CENTRE = 0.15
# In units of the machine's output. Less than this is the fit's own scatter.
_NEGATIVE_GAIN = -0.05


def scale_assumed(group: DeviceGroup, stated: set[str], metered: bool) -> list[str]:
    """What was assumed of the fleet's size, which no log shows. `stated` has the keys that the user gave."""
    lines = []
    if "rated_power" not in stated and not (metered and "count" in stated):
        remedy = "fleet.count" if metered else "--meter with fleet.count"
        lines.append(
            f"rated_power: logs give only ratios, so {group.rated_power:.2g} kW is assumed, and every MW of a plan "
            f"scales with it. Give {remedy}, or fleet.rated_power."
        )
    if "count" not in stated:
        origin = "follows from the meter and rated_power" if metered else "is the default"
        lines.append(f"count: {group.count:,} {origin}. Give fleet.count.")
    if "cop" not in stated:
        effect = "the power of backup heat scales with it" if group.backup_power else "changes no plan"
        lines.append(f"cop: assumed. It sets the unit of the thermal keys, and {effect}.")
    if not metered:
        lines.append(f"power_slope: only a meter shows it, so a usual {group.power_slope:g} is assumed.")
    return lines


def physics_assumed(group: DeviceGroup, fit: GroupFit, selection: ChosenHomes, degrees: Degrees) -> list[str]:
    """What the logs did not show of the houses and their thermostats, and what stands in for it."""
    dynamics, assembled = fit.dynamics, fit.assembled
    lines = []
    if not dynamics.mass_seen:
        lines.append(
            f"The mass: setpoints changed fewer than {LEAST_SETPOINT_CHANGES} times, so a usual one is assumed, with a "
            f"time constant of {LATE_HOURS:g} h and {PRIOR_COUPLING / degrees.change(1.0):.2g} of the machine's output "
            f"per {degrees.symbol}. The response to an offset is a guess until logs with changes of setpoint are "
            "fitted."
        )
    lines += _from_prior(group, fit, "resistance", LEAK, "the weather varied too little")
    lines += _from_prior(group, fit, "output_slope", SLOPE, "the weather varied too little")
    if assembled.least_gain < _NEGATIVE_GAIN:
        lines.append(
            "heat_gain: at some hours the logs show a loss that the outdoor temperature does not explain, as from "
            "wind or airing. No gain is below zero, so those hours are held at zero or more."
        )
    if not dynamics.sun_known:
        lines.append(
            "solar_aperture: no sun was given, so heat_gain holds the mean day's, and mass_gain_share is assumed. "
            "Give --weather with shortwave_radiation."
        )
    if len(dynamics.homes) < LEAST_HOMES:
        lines.append(
            f"spread, setpoint_spread: fewer than {LEAST_HOMES} homes do not show them, so usual values are assumed."
        )
    if not assembled.band_seen:
        lines.append("The band: the logs do not show where the machines switch, so a usual width is assumed.")
    if not assembled.lockout_seen:
        lines.append(f"lockout_minutes: the logs do not show one, so the usual {group.lockout_minutes:g} is assumed.")
    if selection.without_setpoint:
        lines.append(
            f"Setpoints: {counted(selection.without_setpoint, 'log')} had none, so they were judged from where the "
            "machine switched."
        )
    return lines


def _from_prior(group: DeviceGroup, fit: GroupFit, key: str, term: int, cause: str) -> list[str]:
    """A line if `key` is wholly or partly a usual value, the latter for this `cause`."""
    pooled, value = fit.dynamics.pooled, getattr(group, key)
    if pooled.impossible[term]:
        return [f"{key}: the logs give a value that no house has, so {value:.3g} follows from a usual one."]
    return [f"{key}: {cause}, so {value:.3g} is partly a usual value."] if pooled.learnt[term] < _LEARNT else []


def stages_assumed(group: DeviceGroup, fit: GroupFit, degrees: Degrees) -> list[str]:
    """The same for the second stage and backup heat."""
    lines = []
    if group.second_stage_power:
        lines += _from_prior(group, fit, "second_stage_power", STAGES.start, "it hardly shows in the room")
    if fit.assembled.backup.seen:
        lines += _from_prior(group, fit, "backup_power", STAGES.start + 1, "it hardly shows in the room")
    elif group.backup_power:
        lines.append(
            f"backup_power, backup_droop: the logs list backup heat, but it never ran. A usual "
            f"{group.backup_power:.2g} kW is assumed, from {degrees.change_text(group.backup_droop, '.2g')} below "
            "the band."
        )
    elif group.kind == "heating":
        lines.append(
            "backup_power: the logs show no backup heat, so there is none. If the homes have it, plans will miss "
            "their peak: give logs with its run time."
        )
    return lines


def backup_warnings(group: DeviceGroup, stated: set[str], fit: GroupFit) -> list[str]:
    """Where the logs leave the electricity of backup heat in doubt. `stated` has the keys that the user gave."""
    if not fit.assembled.backup.seen:
        return []
    lines = []
    if "cop" not in stated:
        lines.append(
            f"Backup (auxiliary) heat ran for {fit.logged.running[:, 2].mean():.1%} of the time. Logs show only its "
            f"heat, so its {group.backup_power:.2g} kW rests on an assumed cop of {group.cop:.2g}. Give fleet.cop."
        )
    homes = fit.dynamics.homes
    alone = sum(np.nansum(np.maximum(home.backup - home.duty, 0)) for home in homes)
    if alone > 0.5 * sum(np.nansum(home.backup) for home in homes):
        lines.append(
            "Backup heat mostly ran with the compressor off, as a furnace does in a dual-fuel home. It is simulated "
            "as electric heat beside the compressor, so leave out any homes in which it burns fuel."
        )
    return lines


def doubt_about_fit(fit: GroupFit, degrees: Degrees) -> str:
    """Why the group is not to be trusted; empty if it reproduces its logs' run time in all their weather."""
    if (outdoor := worst_miss(fit.run_time)) is None:
        return ""
    logged, simulated = (fit.run_time.loc[outdoor][side, "load"] for side in ("logged", "simulated"))
    return (
        f"The fitted group does not reproduce its logs. At {degrees.text(outdoor, '.0f')} outdoors it runs "
        f"{simulated:.0%} of the time, where the homes ran {logged:.0%} (all stages, counted as the first). Its plans "
        "are not to be trusted. Fit more homes, or days that are more alike."
    )


def fit_notes(group: DeviceGroup, fit: GroupFit, selection: ChosenHomes, degrees: Degrees) -> list[str]:
    """How the simulated group compares with the logs, and what was left out of them."""
    lines = [
        f"A logged machine switches {fit.logged.switches.mean():.2f} times an hour, in a band of "
        f"{degrees.change_text(fit.assembled.group.band)}. A simulated one switches {fit.run.switches:.2f} "
        f"times, in a band of {degrees.change_text(group.band)}."
    ]
    if len(table := fit.run_time):
        miss = (table["simulated", "load"] - table["logged", "load"]).abs().max()
        coldest, warmest = degrees.temperature(fit.logged.outdoor.min()), fit.logged.outdoor.max()
        lines.append(
            f"The logs are of {coldest:.0f} to {degrees.text(warmest, '.0f')} outdoors. In each "
            f"{degrees.change_text(RANGE_DEGREES, 'g')} of that, the simulated and the logged share running differ by "
            f"at most {100 * miss:.1f} percentage points."
        )
    if poor := sum(home.error >= home.error_no_change for home in fit.homes):
        lines.append(
            f"In {counted(poor, 'home')} the model does no better than persistence. Either the room hardly moves, or "
            "it has heat that the log does not show."
        )
    if abs(fit.assembled.band_centre) > _OFF_CENTRE:
        lines.append(
            f"The band's middle is {degrees.change_text(fit.assembled.band_centre, '+.2f')} from the logged setpoint. "
            "Telemetry's setpoint is taken as the middle, so add that to it."
        )
    if selection.other_season_days >= 0.5:
        other = "heating" if group.kind == "cooling" else "cooling"
        lines.append(
            f"{selection.other_season_days:,.1f} days of {other} were left out. To fit them, set fleet.kind={other}."
        )
    return lines
