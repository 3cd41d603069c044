"""Run the command line as `python -m callwarden`, which is how `up` starts its processes."""

from callwarden.cli import main

main()
