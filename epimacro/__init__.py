"""Perfect-foresight epidemic economies in JAX. Importing this package turns on 64-bit floats."""

import sys

import lazy_loader

__version__ = "0.2.0"

# The command line answers --help without the second that JAX takes to load.
if "epimacro_launcher" not in sys.modules:
    from epimacro import runtime  # noqa: F401

# The names in __init__.pyi load on first use, so a solve waits for neither pandas nor Matplotlib.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
