"""What a method declares in order to be run in slabs."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Slabs:
    """Says that a method gives the same image when a volume is reconstructed in slabs.

    Every run in slabs checks that, by comparing neighbours in the slice where they meet.

    Attributes:
        halo: The slices on each side of a slab over which the method's own coupling, such as
            that of a penalty, fades. Those that a cone beam's rays cross are added to it.
        direct: Whether each voxel comes straight from the rays through it, with no iterations.
    """

    halo: int = 8
    direct: bool = False
