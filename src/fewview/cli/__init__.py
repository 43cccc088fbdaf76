"""The ``fewview`` command."""
