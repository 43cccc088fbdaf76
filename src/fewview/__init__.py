"""Good CT images from few projections, on an ordinary computer.

The public names are those in ``__init__.pyi``. Each is imported on first use, so importing the
package is quick and compiles nothing.
"""

import lazy_loader

__version__ = "0.2.0.dev0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
