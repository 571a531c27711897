"""The entry point of `python -m repjax`, which runs the command line."""

import sys
from contextlib import suppress
from pathlib import Path

with suppress(OSError):  # the current folder may be gone
    if Path(sys.path[0]) == Path.cwd():  # where a user's `random.py` would be taken for Python's
        del sys.path[0]

from repjax.cli import main

main()
