"""From a table's dates, clock times and zones to UTC."""
