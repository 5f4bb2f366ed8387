"""``python -m xqattn`` is the ``xqattn`` command."""

from __future__ import annotations

import sys

from xqattn.cli import main

if __name__ == "__main__":
    sys.exit(main())
