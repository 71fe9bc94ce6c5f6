"""The docs' examples run. Python blocks of a page share one namespace; a block that names a file is saved first."""

import re
import shlex
from pathlib import Path

import pytest
from helpers import command
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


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
                done = command(*shlex.split(line, comments=True))
                assert done.returncode == (int(line[-1]) if "# exits" in line else 0), done.stderr
                printed = [" ".join(each.split()) for each in (done.stdout + done.stderr).splitlines()]
                for expected in filter(None, (" ".join(each.split()) for each in shown.splitlines())):
                    assert any(each.startswith(expected.removesuffix("...").strip()) for each in printed), expected
    pyplot.close("all")
