"""Between plans: the regulator, and the messages that reach the devices."""
