"""Plan a fleet of thermostatically controlled loads as a battery."""
