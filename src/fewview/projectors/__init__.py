"""Forward projection, its exact transpose, and filtered back-projection."""
