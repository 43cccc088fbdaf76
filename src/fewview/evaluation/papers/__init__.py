"""The experiments of the five papers whose methods are built in."""
