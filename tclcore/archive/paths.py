"""Where things lie: <archive>/<site>/<UTC day>/<start>-r<revision>.nc."""

import hashlib
import re
from pathlib import Path

import pandas as pd

from tclcore.settings.root import Settings

POLICY_FILE = "policy.json"
DISPATCH_FILE = "dispatch.json"
INDEX_FILE = "index.json"
OPENADR_FOLDER = "openadr"
WEATHER_CACHE = "weather-cache"

#: The endings of a plan's file, of the extract beside it, and of an extract whose plan has been removed.
PLAN, EXTRACT, KEPT = ".nc", ".extract", ".kept"

DAY_NAME = re.compile(r"\d{4}-\d\d-\d\d")
PLAN_NAME = re.compile(r"(?P<start>\d{8}T\d{6}Z)-r(?P<revision>\d+)\.(nc|kept)")


def safe_name(name: str) -> str:
    """`name` as a file name on any system. Names that had to be changed get a digest, so that no two collide."""
    plain = re.sub(r"[^a-z0-9_]+", "-", name.lower()).strip("-")[:48]
    if plain == name and not DAY_NAME.fullmatch(name):
        return plain
    return f"{plain or 'site'}-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}"


def site_folder(settings: Settings) -> Path:
    """The part of the archive that belongs to these settings."""
    return settings.archive.path.absolute() / safe_name(settings.name)


def day_name(time: pd.Timestamp) -> str:
    return time.tz_convert("UTC").strftime("%Y-%m-%d")


def plan_name(start: pd.Timestamp, revision: int) -> str:
    return f"{start.tz_convert('UTC'):%Y%m%dT%H%M%SZ}-r{revision}.nc"
