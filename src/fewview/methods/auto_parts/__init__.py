"""What ``auto`` is made of: the left-out views, the search and the checks of the geometry."""
