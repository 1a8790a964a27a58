"""python -m emistats."""

import sys

from emistats.cli import main

if __name__ == "__main__":
    sys.exit(main())
