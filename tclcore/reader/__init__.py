"""Any file of rows and times, read as cells and instants. It knows nothing of fleets or plans."""
