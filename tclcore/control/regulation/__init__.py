"""The regulator, which holds the meter to the promise between plans. Start at `regulator.py`."""
