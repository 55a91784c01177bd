"""The name of a case's folder. It changes with whatever could change the results, so only the very same is resumed."""

import hashlib
import json
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from tclcore.analysis.stored_settings import BACKTEST
from tclcore.archive.files import read_attributes
from tclcore.archive.paths import safe_name
from tclcore.errors import ArchiveError
from tclcore.settings.root import Settings
from tclcore.studies.backtest.conditions import Conditions
from tclcore.window import Window

_FIRST_CONDITIONS = ("spread", "forecast_error", "missed_share", "telemetry", "seed")


def _stem(settings: Settings) -> str:
    return f"{safe_name(settings.name)[:24].rstrip('-')}{BACKTEST}"


def _digest(text: str, arrays: list[Any]) -> str:
    return hashlib.sha256(text.encode() + b"".join(array.tobytes() for array in arrays)).hexdigest()[:10]


def case_name(settings: Settings, world: object, window: Window, arrays: list[Any]) -> str:
    """`world` and `arrays` are all else that the case is made of."""
    told = settings.model_dump_json(exclude={"archive"})
    return _stem(settings) + _digest(f"{version('tclplan')} {window} {world!r}{told}", arrays)


def first_release_name(
    archive: Path, settings: Settings, conditions: Conditions, window: Window, arrays: list[Any]
) -> str | None:
    """The same case in `archive`, if release 0.1.0 began it. That had fewer settings, which its plans still list."""
    if not set(conditions.model_dump(exclude_defaults=True)) <= set(_FIRST_CONDITIONS):
        return None
    world = ", ".join(f"{key}={getattr(conditions, key)!r}" for key in _FIRST_CONDITIONS)
    for folder in archive.glob(f"{_stem(settings)}*"):
        with suppress(ArchiveError, StopIteration, KeyError, ValueError):
            told = json.loads(read_attributes(next(folder.glob("*/*.nc")))["settings"]) | {"name": settings.name}
            del told["archive"]
            digest = _digest(f"0.1.0 {window} Conditions({world}){to_json(told).decode()}", arrays)
            same = Settings.model_validate(told | {"archive": settings.archive}).model_dump() == settings.model_dump()
            if same and folder.name.endswith(digest):
                return folder.name
    return None
