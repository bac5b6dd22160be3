"""`python -m epimacro`."""

from epimacro.cli.app import main

main()
