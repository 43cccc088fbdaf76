"""What ``tv`` is made of: its settings, its scaling, its field and its coarse levels."""
