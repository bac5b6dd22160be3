"""The `epimacro` command. It stands outside the package, whose import would load JAX at once."""


def main() -> None:
    from epimacro.cli.app import main as run

    run()
