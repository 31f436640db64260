"""``python -m sparsolve`` is the ``sparsolve`` command."""

import sys

from sparsolve.cli import main

if __name__ == "__main__":
    sys.exit(main())
