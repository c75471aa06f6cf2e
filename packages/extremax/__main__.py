"""`python -m extremax`."""

from extremax.jobs.cli import main

main()
