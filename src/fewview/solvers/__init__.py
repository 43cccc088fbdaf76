"""Iterations that know an operator and a penalty, but no geometry."""
