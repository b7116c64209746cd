"""``python -m pypsa_benders``."""

import sys

from pypsa_benders.cli import main

if __name__ == "__main__":
    sys.exit(main())
