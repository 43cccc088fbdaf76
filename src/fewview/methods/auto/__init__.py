"""The recipe of ``auto``: its candidates, and the choice between them by left-out views."""
