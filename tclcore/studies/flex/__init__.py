"""How much a fleet can shed or absorb, and for how long."""
