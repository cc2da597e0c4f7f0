"""`python -m kderive`."""

import sys

from kderive.cli import main

if __name__ == "__main__":
    sys.exit(main())
