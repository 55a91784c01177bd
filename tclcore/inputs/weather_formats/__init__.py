"""Weather formats that need more than the table reader. Parsing only."""
