"""A job from files to files: ``JobSpec``, ``resolve``, ``plan`` and ``run``."""
