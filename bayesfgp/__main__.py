"""`python -m bayesfgp`."""

from bayesfgp.cli import main

main()
