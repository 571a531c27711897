"""`python -m repjax`."""

from repjax.cli import main

main()
