"""The OpenADR 2.0b server that gives the cohorts' commands to the vendors that reach the devices."""
