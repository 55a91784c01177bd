"""From thermostat logs to the [[fleet]] tables of a site, with the evidence for them."""
