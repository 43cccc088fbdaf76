"""Metrics, profiles, studies and the papers' experiments."""
