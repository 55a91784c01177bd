"""How much a fleet can shed or absorb: a `bid` for one window, or a table of `durations`. Start at `run.py`."""
