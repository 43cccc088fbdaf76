"""What every method stands on: its problem, its parameters, the registry, and running it."""
