"""``python -m fewview`` is the ``fewview`` command."""

import sys

from fewview.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
