"""`python -m quaranta`."""

from quaranta.cli import main

main()
