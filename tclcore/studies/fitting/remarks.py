"""What a user must know of a fitted group: what was assumed, and where the simulation and the logs differ."""

from tclcore.estimation.fit.balance import LATE_HOURS, LEAK, SLOPE
from tclcore.estimation.fit.calibration import replay
from tclcore.estimation.fit.dynamics import LEAST_MOVES
from tclcore.estimation.fit.group import LEAST_HOMES
from tclcore.estimation.fit.pooling import PRIOR_COUPLING
from tclcore.reader.reading import counted
from tclcore.settings.fleet import DeviceGroup
from tclcore.studies.fitting.one_group import Estimate, GroupFit
from tclcore.studies.fitting.selection import ChosenHomes

# A term counts as identified once the logs have removed this share of the prior's variance.
_LEARNT = 0.75
_OFF_CENTRE = 0.15


def scale_assumed(group: DeviceGroup, stated: set[str], metered: bool) -> list[str]:
    """`stated` has the keys that the user gave."""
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
        lines.append("cop: assumed. It sets only the unit of the thermal keys, and changes no plan.")
    if not metered:
        lines.append(f"power_slope: only a meter shows it, so a usual {group.power_slope:g} is assumed.")
    return lines


def physics_assumed(group: DeviceGroup, found: Estimate, selection: ChosenHomes) -> list[str]:
    dynamics, learnt = found.dynamics, found.dynamics.pooled.learnt
    lines = {
        f"The mass: setpoints changed fewer than {LEAST_MOVES} times, so a usual one is assumed, with a time constant "
        f"of {LATE_HOURS:g} h and {PRIOR_COUPLING:g} of the machine's output per °C. The response to an offset is a "
        "guess until logs with changes of setpoint are fitted.": not dynamics.mass_seen,
        "resistance: the weather varied too little, so it is partly that of a usual house.": learnt[LEAK] < _LEARNT,
        "output_slope: the weather varied too little, so it is partly that of a usual machine.": learnt[SLOPE]
        < _LEARNT,
        "solar_aperture: no sun was given, so heat_gain holds the mean day's, and mass_gain_share is assumed. "
        "Give --weather with shortwave_radiation.": not dynamics.sun_known,
        f"spread, setpoint_spread: fewer than {LEAST_HOMES} homes do not show them, so usual values are assumed.": (
            len(dynamics.homes) < LEAST_HOMES
        ),
        "The band: the logs do not show where the machines switch, so a usual width is assumed.": (
            not found.assembled.band_seen
        ),
        f"lockout_minutes: the logs do not show one, so the usual {group.lockout_minutes:g} is assumed.": (
            not found.assembled.lockout_seen
        ),
        f"Setpoints: {counted(selection.without_setpoint, 'log')} had none, so they were judged from where the machine "
        "switched.": selection.without_setpoint > 0,
    }
    return [line for line, holds in lines.items() if holds]


def notes_on(group: DeviceGroup, fit: GroupFit, selection: ChosenHomes) -> list[str]:
    found = fit.whole
    lines = [
        f"A logged machine switches {found.record.switches.mean():.2f} times an hour, in a band of "
        f"{found.assembled.group.band:.2f} °C. A simulated one switches {replay(group, found.record).switches:.2f} "
        f"times, in a band of {group.band:.2f} °C."
    ]
    if poor := sum(home.error >= home.error_no_change for home in fit.homes):
        lines.append(
            f"In {counted(poor, 'home')} the model does no better than no change, as happens where a machine has "
            "several stages or the room hardly moves."
        )
    if abs(found.assembled.band_centre) > _OFF_CENTRE:
        lines.append(
            f"The band's middle is {found.assembled.band_centre:+.2f} °C from the logged setpoint. Telemetry's "
            "setpoint is taken as the middle, so add that to it."
        )
    if selection.other_season_days >= 0.5:
        other = "heating" if group.kind == "cooling" else "cooling"
        lines.append(
            f"{selection.other_season_days:,.1f} days of {other} were left out. To fit them, set fleet.kind={other}."
        )
    return lines
