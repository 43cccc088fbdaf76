"""What the docks ask of the core, as plain functions for a worker thread. No Qt."""
