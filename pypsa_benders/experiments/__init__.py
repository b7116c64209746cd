"""The paper's studies and the benchmarks, as runs over a grid of settings."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
