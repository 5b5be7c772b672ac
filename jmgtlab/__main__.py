"""`python -m jmgtlab`."""

from jmgtlab.cli import main

main()
