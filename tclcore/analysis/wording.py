"""`key_figures` in words, as summaries, reports, plots and the tour give them."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from tclcore.analysis.display import (
    Degrees,
    Record,
    Row,
    TextTable,
    amount,
    counted,
    local_span,
    money,
    number,
    power_text,
)
from tclcore.analysis.fleet_series import FleetSeries
from tclcore.analysis.metrics import energy
from tclcore.simulation.result import DISCOMFORT

#: More events than this are added up in the text.
MOST_EVENTS = 6

_BASELINES = {
    "control-group": "the control group",
    "regression": "a weather regression",
    "model": "the fleet's model scaled to the meter",
    "plan": "the plans' own baseline",
}


def event_hours(event: Record) -> float:
    return (event["end"] - event["start"]).total_seconds() / 3600


def _sign(event: Record) -> float:
    return math.copysign(1, event["asked"])


def _mean_powers(events: list[Record]) -> list[float]:
    """What the events asked, were promised and got [MW], as means over their time and in the direction asked."""
    hours = sum(map(event_hours, events))
    known = sum(event["known_hours"] for event in events)
    return [
        sum(_sign(event) * event[key] for event in events) / span if span else math.nan
        for key, span in (("asked", hours), ("promised", hours), ("delivered", known))
    ]


def _powers_text(events: list[Record]) -> str:
    homes = sum(event["homes"] for event in events) / len(events)
    asked, promised, delivered = (power_text(power, homes) for power in _mean_powers(events))
    return f"{asked}, promised {promised}, delivered {delivered}"


def _basis(event: Record) -> str:
    """Where an event's delivery comes from, and what it is held against."""
    if event["source"] == "simulated":
        return "simulated"
    return f"{event['source']} against {_BASELINES.get(event['method'], 'the rule ' + event['method'])}"


def _event_text(event: Record, zone: str) -> str:
    verb = "shed" if event["asked"] < 0 else "absorb"
    share = f", {event['share']:z.0%} of what was asked" if math.isfinite(event["share"]) else ""
    part = f", in {amount(event['known_hours'])} h of it" if event["known_hours"] < event_hours(event) - 1e-9 else ""
    low, high = sorted(_sign(event) * event[key] for key in ("low", "high"))
    interval = f"; 90% interval {amount(low)} to {amount(high)} MWh" if math.isfinite(low) else ""
    rebound = f"; rebound {amount(event['rebound'])} MW" if event["rebound"] > 0 else ""
    rebound += "; no rebound directly after" * (event["rebound"] == 0)
    return (
        f"{local_span(event['start'], event['end'], zone)}: asked to {verb} {_powers_text([event])}. That is "
        f"{amount(_sign(event) * event['delivered'])} MWh{share} ({_basis(event)}{part}{interval}){rebound}"
    )


def event_rows(figures: Record, zone: str) -> list[Row]:
    """A row for each event, or one for all if they are many."""
    events = figures.get("events", [])
    if len(events) <= MOST_EVENTS:
        return [("Event", _event_text(event, zone)) for event in events]
    total = amount(sum(_sign(event) * event["delivered"] for event in events))
    sources = " or ".join(sorted(set(map(_basis, events))))
    text = f"{len(events):,}, which on average asked {_powers_text(events)}. That is {total} MWh ({sources})"
    return [("Events", text)]


def shift_text(deviation: xr.DataArray, fleet: FleetSeries, verbs: tuple[str, str] = ("to shed", "to absorb")) -> str:
    """The energy and the peak of a `deviation` [MW] below the baseline, and above it."""
    parts = []
    for verb, power in zip(verbs, (-deviation.to_numpy(), deviation.to_numpy()), strict=True):
        # Less than a kWh is rounding.
        if (total := energy(np.maximum(power, 0), fleet.step_seconds)) >= 1e-3:
            peak = np.nanargmax(power)
            parts.append(f"{verb} {amount(total)} MWh, at up to {power_text(power[peak], fleet.homes[peak])}")
    return ", and ".join(parts) or "no change"


def _cost_text(cost: Record, currency: str) -> str:
    percent = f", or {abs(cost['saving_percent']):.1f}%" if math.isfinite(cost["saving_percent"]) else ""
    sign, verb = (1, "saved") if cost["saving"] >= 0 else (-1, "lost")
    saving, a_home = (money(sign * cost[key], currency) for key in ("saving", "saving_a_home"))
    paid, idle, promised = (money(cost[key], currency) for key in ("cost", "idle_cost", "promised_cost"))
    return (
        f"{verb} {saving} ({a_home} a home){percent}. Energy cost {paid} ({cost['source']}, "
        f"{amount(cost['known_hours'])} h) against {idle} at the estimated baseline; promised {promised}"
    )


def _discomfort_row(discomfort: Record, degrees: Degrees) -> Row:
    side = discomfort["side"]
    minutes, idle_minutes = (amount(60 * discomfort[f"{prefix}hours_a_home"], 2) for prefix in ("", "idle_"))
    return (
        "Discomfort" if " or " in side else f"{side.capitalize()} homes",
        f"up to {discomfort['peak_share']:.0%} at once were over {degrees.change_text(DISCOMFORT, 'g')} beyond their "
        f"usual band, for {minutes} min a home on average; with no plan, {discomfort['idle_peak_share']:.0%} and "
        f"{idle_minutes} min (simulated)",
    )


def cost_rows(figures: Record, degrees: Degrees) -> Iterator[Row]:
    """What an operator asks next after the events: the money, and the homes that felt it."""
    if "price" in figures:
        yield "Cost", _cost_text(figures["cost"], figures["price"]["currency"])
    if "discomfort" in figures:
        yield _discomfort_row(figures["discomfort"], degrees)
    if water := figures.get("hot_water"):
        shares = f"{water['ran_cold']:.1%} of the homes with a tank run out, against {water['idle_ran_cold']:.1%}"
        yield "Hot water", f"{shares} with no plan (simulated, over one plan's horizon)"


def detail_rows(figures: Record, degrees: Degrees) -> Iterator[Row]:
    """The rest of the figures."""
    if price := figures.get("price"):
        span = f"{amount(price['lowest'])} to {amount(price['highest'])} {price['currency']}".strip()
        yield "Price", f"{span} per MWh, {amount(price['mean'])} on average"
    if (rebound := figures.get("rebound")) and math.isfinite(rebound["power"]):
        peak = f"{amount(rebound['power'])} MW above the baseline over 15 min"
        yield "Rebound", f"at most {peak}, preparation included ({rebound['source']})"
    if offset := figures.get("offset"):
        highest = degrees.change_text(offset["highest"], "+z.2f")
        yield "Offset", f"{degrees.change(offset['lowest']):+z.2f} to {highest} in a group's mean, as planned"
    if comfort := figures.get("comfort"):
        against = "with no plan" if comfort["against"] == "no plan" else "the setpoint"
        warmer, cooler = (degrees.change_text(abs(comfort[key])) for key in ("warmest", "coolest"))
        yield (
            "Comfort cost",
            f"on average up to {warmer} warmer and {cooler} cooler than {against}; "
            f"{amount(degrees.change(comfort['degree_hours']))} degree-hours (simulated)",
        )


def wear_text(short_cycles: int, switching_ratio: float) -> str:
    """What steering does to compressors. The ratio is not finite if thermostats would not switch."""
    known = math.isfinite(switching_ratio)
    switches = f"{switching_ratio:.2f} times the thermostats' switches" if known else "thermostats would not switch"
    return f"{counted(short_cycles, 'short cycle')}, and {switches}"


def event_table(figures: Record, zone: str, degrees: Degrees) -> TextTable:
    rows = []
    for event in figures.get("events", []):
        powers = [_sign(event) * power for power in _mean_powers([event])]
        rows.append(
            [
                local_span(event["start"], event["end"], zone),
                *map(number, powers),
                number(1000 * powers[-1] / event["homes"]),
                number(100 * event["share"], 0),
                number(event["rebound"]),
                number(degrees.change(max(event["comfort"]["warmest"], event["comfort"]["coolest"], key=abs))),
                f"{_basis(event)}, {amount(event['known_hours'])} of {amount(event_hours(event))} h",
            ]
        )
    header = ["Event", "Asked [MW]", "Promised [MW]", "Delivered [MW]", "A home [kW]", "Share [%]", "Rebound [MW]"]
    return TextTable([*header, f"Warmer [{degrees.symbol}]", "Delivery"], rows)
