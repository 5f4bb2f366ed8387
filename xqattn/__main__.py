"""``python -m xqattn`` is the ``xqattn`` command."""

import sys

from xqattn.cli import main

if __name__ == "__main__":
    sys.exit(main())
