"""Learning about the fleet from measurements: its parameters from logs, and its state from the meter."""
