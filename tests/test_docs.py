"""The docs' examples run. Python blocks of a page share one namespace; a block that names a file is saved first."""

import re
import shlex
from pathlib import Path

import pytest
from helpers import command
from matplotlib import pyplot
from typer.testing import CliRunner

from crnopt.cli.commands import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def printed_by(line, code):
    """In this process, which spares its start-up, unless the command ends in an error."""
    words = shlex.split(line, comments=True)
    if code > 1:
        failed = command(*words)
        status, output = failed.returncode, failed.stdout + failed.stderr
    else:
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        status, output = done.exit_code, done.output
    assert status == code, output
    return output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    text, namespace = page.read_text("utf-8"), {}
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if named := re.match(r"# ([\w-]+\.\w+)\n", block):
            Path(named[1]).write_text(block, "utf-8")
        elif language == "python":
            exec(block, namespace)
        elif language == "console":
            for line, shown in re.findall(r"^\$ crnopt (.*)\n((?:[^$].*\n|\n)*)", block, re.MULTILINE):
                code = int(line[-1]) if "# exits" in line else 0
                printed = [" ".join(each.split()) for each in printed_by(line, code).splitlines()]
                for expected in filter(None, (" ".join(each.split()) for each in shown.splitlines())):
                    assert any(each.startswith(expected.removesuffix("...").strip()) for each in printed), expected
    pyplot.close("all")
