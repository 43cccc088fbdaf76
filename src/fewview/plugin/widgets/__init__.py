"""The parts from which the docks are built."""
