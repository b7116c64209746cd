"""Benders decomposition for PyPSA networks with many weather years.

The names in ``__all__``, which ``__init__.pyi`` lists, are the public interface, with those of
``pypsa_benders.examples`` and ``pypsa_benders.experiments``. They are imported on first use, so that the
command's help is quick.
"""

import lazy_loader

__version__ = "0.3.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
