"""The devices that are known to ignore their cohort's commands: <site>/opt-outs/opt-outs.json."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import BaseModel

from tclcore.archive.state_files import read_state, updating
from tclcore.arrays import FloatArray

_KEPT = timedelta(days=14)


class OptOut(BaseModel):
    source: str
    """Who reported it, as a VEN's name."""
    key: str
    """By which the source can take it back."""
    device: str = ""
    """Unset, it is of all the source's devices in these cohorts."""
    cohorts: set[tuple[str, int]]
    """Each as its group's name and its number."""
    share: float
    """Of the devices of each of them."""
    start: datetime
    end: datetime


class _OptOuts(BaseModel):
    opt_outs: list[OptOut] = []


def _file(site: Path) -> Path:
    return site / "opt-outs" / "opt-outs.json"


def read_opt_outs(site: Path) -> list[OptOut]:
    """Those of the last two weeks, and those to come."""
    return read_state(_file(site), _OptOuts).opt_outs


def record_opt_outs(
    site: Path, now: datetime, new: Iterable[OptOut] = (), ended: Callable[[OptOut], bool] = lambda _: False
) -> None:
    """End `now` the opt-outs that `ended` picks, and add the `new` ones."""
    with updating(_file(site), _OptOuts) as record:
        earlier = [
            each.model_copy(update={"end": min(each.end, now)}) if ended(each) else each for each in record.opt_outs
        ]
        record.opt_outs = [each for each in (*earlier, *new) if max(each.start, now - _KEPT) < each.end]


def opted_out(site: Path, group: str, cohorts: int, times: pd.DatetimeIndex) -> FloatArray:
    """The share of each of a group's cohorts that has opted out, by cohort and time. A repeated report counts once."""
    shares = np.zeros((cohorts, len(times)))
    reports: dict[tuple[str, str], list[OptOut]] = defaultdict(list)
    for each in read_opt_outs(site) if len(times) else ():
        if each.start <= times[-1] and each.end > times[0]:
            reports[each.source, each.device].append(each)
    for same_devices in reports.values():
        share = np.zeros_like(shares)
        for each in same_devices:
            numbers = [number for name, number in each.cohorts if name == group and number < cohorts]
            share[np.ix_(numbers, (times >= each.start) & (times < each.end))] = each.share
        shares += share
    return shares.clip(max=1)
