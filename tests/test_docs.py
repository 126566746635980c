"""The examples in the README and the manual run, page by page and in order, and give what the page shows.

- A `toml` or `csv` block whose first line is a comment naming a file is written to that file.
- In an `sh` block, the lines that start with `sweep` are run. Commands that must not run here go in a `bash` block.
- `python` blocks are run, and share their names within a page.
- A `text` block straight after an `sh` or `python` block is all that the block prints on standard output. A line of
  `...` stands for any number of lines, and `...` within a line for any text. The width of a gap is not compared.
- A picture `images/NAME.png` is the file `NAME.png` that the page's examples write. With `SWEEP_REDRAW=1`, as in
  `make pictures`, that file replaces the picture.
"""

import os
import re
import shlex
from pathlib import Path

import pytest
from PIL import Image
from support import ROOT
from typer.main import get_command

import sweep
from sweep.cli import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
IMAGES = ROOT / "docs" / "images"
SCREENSHOTS = {"report.png", "explorer.png"}  # of the study of `make run`, taken with a browser
BLOCK = re.compile(r"^```(\w+)\n((?:(?!```).*\n)*)```\n(?:\n```text\n((?:(?!```).*\n)*)```\n)?", re.MULTILINE)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    """Each block's language, its text, and the output shown under it or None."""
    return [block.groups() for block in BLOCK.finditer(page.read_text(encoding="utf-8"))]


def links(page):
    return re.findall(r"\]\((?!https?:|#)([^)#]+)", BLOCK.sub("", page.read_text(encoding="utf-8")))


def pictures(page):
    return {Path(target).name for target in links(page) if target.endswith(".png")}


def commands(script):
    for line in script.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["sweep"]:
            yield words[1 : next((k for k, word in enumerate(words) if word in ("|", ">")), None)]


def has_examples(page):
    return any(kind == "python" or (kind == "sh" and any(commands(text))) for kind, text, _ in blocks(page))


def lines(text):
    return [" ".join(line.split()) for line in text.strip().splitlines()]


def matches(shown, printed):
    pattern = "".join(
        r"(?:.*\n)*" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + r"\n" for line in lines(shown)
    )
    return re.fullmatch(pattern, "".join(f"{line}\n" for line in lines(printed))) is not None


def redraw(name):
    """Copy a figure into the manual, no wider than a page needs and with a palette, which makes it far smaller."""
    with Image.open(name) as figure:
        figure.thumbnail((1000, 1000), Image.Resampling.LANCZOS)
        figure.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(IMAGES / name, optimize=True)


@pytest.mark.parametrize("page", [page for page in PAGES if has_examples(page)], ids=name_of)
def test_examples_give_what_the_page_shows(page, capsys):
    names = {"__name__": "__main__"}
    stale = []
    for kind, text, shown in blocks(page):
        if named := re.match(r"# ([\w-]+\.\w+)\n", text):
            Path(named[1]).write_text(text, encoding="utf-8")
        elif kind == "python":
            exec(compile(text, page.name, "exec"), names)  # noqa: S102
        for arguments in commands(text) if kind == "sh" else ():
            assert not get_command(app).main(arguments, standalone_mode=False), arguments
        printed = capsys.readouterr().out
        if shown is not None and not matches(shown, printed):
            stale.append(f"{text}\nis shown to print\n\n{shown}\nbut prints\n\n{printed}")
    for name in pictures(page) - SCREENSHOTS:
        assert Path(name).exists(), f"no example on the page draws {name}"
        if os.environ.get("SWEEP_REDRAW"):
            redraw(name)
    assert not stale, "\n".join(stale)


@pytest.mark.parametrize(
    ("shown", "agrees"),
    [
        ("x y\n1 2.5\n3 4", True),
        ("...\n3 4", True),
        ("x y\n...\n1 ...\n...", True),
        ("x y\n1 2.6\n3 4", False),
        ("x y\n1 2\n3 4", False),
        ("x y\n3 4", False),
        ("x y\n1 2.5", False),
        ("x ... 4", False),
        ("...\n3 4\n...\n1 2.5\n...", False),
    ],
)
def test_shown_output_may_leave_out_only_what_it_marks(shown, agrees):
    assert matches(shown, "x    y\n1  2.5\n3    4\n") == agrees


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    assert [target for target in links(page) if not (page.parent / target).exists()] == []


def test_every_picture_belongs_to_one_page_that_draws_it():
    drawn = [name for page in PAGES if has_examples(page) for name in pictures(page)]
    assert sorted(drawn) == sorted(path.name for path in IMAGES.iterdir())


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: (\S+)", "\n".join(page.read_text(encoding="utf-8") for page in PAGES), re.MULTILINE)
    public = [f"sweep.{name}" for name in sweep.__all__ if name != "plots"]
    assert sorted(listed) == sorted(public + [f"sweep.plots.{name}" for name in sweep.plots.__all__])
