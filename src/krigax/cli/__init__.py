"""The `krigax` command. Only `steps` imports the library, and only once a command runs."""

from krigax.cli.app import app


def main() -> None:
    app(prog_name="krigax")
