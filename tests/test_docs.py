"""The examples in the README and the docs run, page by page and in order.

A `toml` or `csv` block whose first line is a comment naming a file is written to that file. In `sh` blocks, the
lines that start with `sweep` are run. `python` blocks share their names within a page.
"""

import re
import shlex
from pathlib import Path

import pytest
from support import ROOT
from typer.main import get_command

from sweep.cli import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def commands(script):
    for line in script.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["sweep"]:
            yield words[1 : next((k for k, word in enumerate(words) if word in ("|", ">")), None)]


def has_examples(page):
    return any(kind == "python" or (kind == "sh" and any(commands(text))) for kind, text in blocks(page))


@pytest.mark.parametrize("page", [page for page in PAGES if has_examples(page)], ids=lambda page: page.name)
def test_examples_run(page, capsys):
    names = {"__name__": "__main__"}
    for kind, text in blocks(page):
        if named := re.match(r"# ([\w-]+\.\w+)\n", text):
            Path(named[1]).write_text(text, encoding="utf-8")
        elif kind == "python":
            exec(compile(text, page.name, "exec"), names)  # noqa: S102
        for arguments in commands(text) if kind == "sh" else ():
            assert not get_command(app).main(arguments, standalone_mode=False), arguments
    assert capsys.readouterr().out or any(Path().iterdir())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []
