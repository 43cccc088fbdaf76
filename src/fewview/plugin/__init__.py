"""The napari plugin, and what scripts need to work with its layers.

This is the only part of the package that imports napari, magicgui or Qt.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
