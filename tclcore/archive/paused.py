"""Whether a site's schedule is paused, kept in the archive so that it can be told with no server."""

from pathlib import Path

import pandas as pd

from tclcore.archive.atomic import cannot_write, replacing
from tclcore.archive.store import locked

PAUSED_FILE = "paused"


def paused_since(site: Path) -> pd.Timestamp | None:
    """When `serve` found the schedule of this site's folder paused, if it still is. The file's time says so."""
    try:
        return pd.Timestamp(int((site / PAUSED_FILE).stat().st_mtime), unit="s", tz="UTC")
    except OSError:
        return None


def record_pause(site: Path, paused: bool) -> bool:
    """Note whether the schedule is paused, and return whether that is news."""
    if paused == (paused_since(site) is not None):
        return False
    path = site / PAUSED_FILE
    with locked(site, "write"):
        if paused:
            with replacing(path) as draft:
                draft.write_text("The schedule is paused in Prefect. This file only reports that.\n", encoding="utf-8")
        else:
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                raise cannot_write(path, error) from None
    return True
