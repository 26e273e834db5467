"""Run the command line as `python -m bayesdemog`."""

from bayesdemog._cli import main

main()
