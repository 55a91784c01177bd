"""Every device stepped from its own temperature, mode and random draw."""
