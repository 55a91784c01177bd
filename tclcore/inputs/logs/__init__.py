"""Thermostat logs: from files to rows, and from rows to each home's even series."""
