"""`python -m statecast.cli`."""

import sys

from statecast.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
