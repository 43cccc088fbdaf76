"""One module for each format, and the table that says which of them opens a path."""
