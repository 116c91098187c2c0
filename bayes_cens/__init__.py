"""Bayesian and likelihood analysis of censored life tests.

The public names are listed in `__init__.pyi`. Each loads on first use, so PyMC, ArviZ and Matplotlib are
imported only by the work that needs them.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
