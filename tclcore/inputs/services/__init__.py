"""Everything that talks to a server, and the forecast kept for when none answers."""
