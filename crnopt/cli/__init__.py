"""The `crnopt` command: argument parsing and printing. Nothing heavy is imported until a command runs."""

from crnopt.cli.output import guarded


def main() -> None:
    def run() -> None:
        from crnopt.cli.commands import app  # it loads typer, and by now Ctrl-C is handled

        app(prog_name="crnopt")

    guarded(run)
