"""The command line. Commands import the rest late, so that `--help` is instant."""
