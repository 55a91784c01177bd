"""A settlement as people and programs read it."""
