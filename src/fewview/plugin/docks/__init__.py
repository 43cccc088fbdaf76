"""The docks, and the panels that belong to one of them."""
