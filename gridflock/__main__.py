"""`python -m gridflock`."""

import sys

from gridflock.cli import main

if __name__ == "__main__":
    sys.exit(main())
