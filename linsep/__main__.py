"""`python -m linsep`."""

from linsep._cli.main import main

main()
