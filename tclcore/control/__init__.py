"""Between plans: the service that reaches the devices, its routes, the regulator, and the release."""
