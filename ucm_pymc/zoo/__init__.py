"""Ready-made models. Each function returns a plain `pymc.Model`."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
# The papers' priors are public as `ucm_pymc.priors`.
__all__ = [name for name in __all__ if name != "priors"]
