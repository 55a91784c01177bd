"""Files as tables: `formats` tells what a file is, `layout` finds its header, and `table` is the result."""
