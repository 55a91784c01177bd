"""Learning about the fleet: its parameters from logs, and its state from measurements."""
