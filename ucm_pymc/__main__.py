"""``python -m ucm_pymc`` is the ``ucm`` command."""

import sys

from ucm_pymc.cli import main

if __name__ == "__main__":
    sys.exit(main())
