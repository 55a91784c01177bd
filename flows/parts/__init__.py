"""What the flows are built from."""
