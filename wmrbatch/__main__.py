"""`python -m wmrbatch` is the console script."""

import sys

from wmrbatch.cli import main

if __name__ == "__main__":
    sys.exit(main())
