"""Files, example data, alignment, transforms and export."""

import lazy_loader

__getattr__, _, _ = lazy_loader.attach(__name__, ["datasets"])
