"""Predict, visit by visit, whether a patient will respond to a drug.

The public names are listed in `__init__.pyi`. They load on first use, so that the command line
can start without JAX.
"""

import lazy_loader

__version__ = "0.5.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
