"""When each cohort may be steered."""

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray
from tclcore.fleet.turns import day_numbers, held_out
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.site import SiteSettings

# A cohort is left alone for this long before it joins the control group, so that its homes have settled.
_SETTLING = pd.Timedelta(hours=1)


def in_allowed_hours(group: DeviceGroup, times: pd.DatetimeIndex, site: SiteSettings) -> BoolArray:
    local = times.tz_convert(site.timezone)
    hour = np.asarray(local.hour + local.minute / 60 + local.second / 3600)
    first, until = np.reshape(group.allowed_hours, (-1, 2)).T[:, :, None]
    return ((hour - first) % 24 < np.where(until >= first, until - first, until - first + 24)).any(axis=0)


def steerable(group: DeviceGroup, times: pd.DatetimeIndex, site: SiteSettings) -> BoolArray:
    """Where the settings let a cohort be steered, whatever is asked, indexed [time, cohort]."""
    now, soon = (held_out(group, day_numbers(times + ahead, site)) for ahead in (pd.Timedelta(0), _SETTLING))
    return in_allowed_hours(group, times, site)[:, None] & ~now & ~soon
