"""Any file of rows and columns, as one kind of table of text cells."""
