"""The `crnopt` command: argument parsing and printing. Nothing heavy is imported until a command runs."""


def main() -> None:
    from crnopt.cli.output import guarded

    def run() -> None:
        from crnopt.cli.commands import app

        app(prog_name="crnopt")

    guarded(run)
