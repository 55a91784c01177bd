"""The one reader of tables with a row for a device and a time: telemetry, logs, run times and rosters."""
