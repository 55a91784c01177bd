"""Times as people give them, and the window that a run plans."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pandas as pd

from tclcore.errors import InputError
from tclcore.settings.root import Settings
from tclcore.window import Window

_YEARS = range(1900, 2200)
# No schedule begins a run this long before its period.
_FAR_AHEAD = pd.Timedelta(days=2)


def parse_time(time: str | datetime, timezone: str, role: str = "--start") -> pd.Timestamp:
    """An ISO 8601 time, or "now", in UTC to the second. One that states no offset is local to `timezone`."""
    if time == "now":
        return pd.Timestamp.now("UTC").floor("s")
    try:
        moment = time if isinstance(time, datetime) else datetime.fromisoformat(time.strip().upper())
    except ValueError:
        raise InputError(f"{role}: {time!r} is not a time. Write it like 2026-07-15T16:00Z.") from None
    if moment.year not in _YEARS:
        raise InputError(f"{role}: the year {moment.year} is outside {_YEARS[0]} to {_YEARS[-1]}.")
    moment = pd.Timestamp(moment).floor("s", ambiguous=bool(moment.dst())).to_pydatetime()
    if moment.tzinfo is None:
        early, late = (moment.replace(tzinfo=ZoneInfo(timezone), fold=fold) for fold in (0, 1))
        if early.utcoffset() != late.utcoffset():
            raise InputError(
                f"{role}: the clocks change at {moment:%Y-%m-%d %H:%M} in {timezone}, so that time occurs twice or "
                f"never. Add its offset, as in {early.isoformat(timespec='minutes')}."
            )
        moment = early
    return pd.Timestamp(moment.astimezone(UTC)).tz_convert("UTC")


def run_window(settings: Settings, start: str | datetime | None = None, end: pd.Timestamp | None = None) -> Window:
    """The window from `start` (by default the present step), one horizon long or else cut short at `end`."""
    plan = settings.plan
    step = pd.Timedelta(seconds=plan.step_seconds)
    if start is None or start == "now":
        first = pd.Timestamp.now("UTC").floor(step)
    else:
        first = parse_time(start, settings.site.timezone)
    steps = plan.steps if end is None else max(1, min(plan.steps, -((first - end) // step)))
    return Window(first, plan.step_seconds, steps, plan.lookahead_steps)


def doubt_about_start(window: Window, now: pd.Timestamp) -> list[str]:
    """A warning if a plan that is to be published starts so late that its year or month may be a slip."""
    if window.start - now <= _FAR_AHEAD:
        return []
    return [
        f"This plan starts in {(window.start - now).days:,} days, at {window.start:%Y-%m-%d %H:%M} UTC, and devices "
        "will follow it then. If that date is a slip, `tclplan release` and then `tclplan resume` withdraw it."
    ]
