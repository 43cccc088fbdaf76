"""Scans and results as napari layers, and back. Nothing here needs Qt."""
