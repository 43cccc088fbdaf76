"""The recipe of ``tv``, with its settings, its scaling, its field and its coarse levels."""
