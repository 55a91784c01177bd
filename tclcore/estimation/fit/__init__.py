"""A group's parameters from thermostat logs: each home, then the group, then its simulation against the meter."""
