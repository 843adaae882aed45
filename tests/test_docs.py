"""Run what the manual shows: each page's blocks in order, in an empty folder."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from folders import ROOT
from matplotlib.figure import Figure

from wmrbatch.cli import main
from wmrbatch.studies.tune import task

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def as_the_shell_passes_them(code):
    """Run a block with a stand-in for wmrbatch, whose commands can then share this process."""
    stand_in = 'wmrbatch() { printf "%s\\0" "$@"; echo; }\n'
    printed = subprocess.check_output(["bash", "-ec", stand_in + code], text=True)
    return [line.split("\0")[:-1] for line in printed.splitlines() if "\0" in line]


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize(
    "page", [p for p in PAGES if re.search("```(bash|python)", p.read_text())], ids=name
)
@pytest.mark.long
def test_commands_and_snippets_run(page, tmp_path, monkeypatch):
    for folder in ("examples", "experiments"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    # Every chart is drawn, but few are rendered; and only the tutorials search at full length.
    if page.name != "reports.md":
        monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    if page.parent.name != "tutorials":
        monkeypatch.setattr(task, "_ADVISED_TRIALS", (32, 4))
        monkeypatch.setattr(task, "_TRIALS_PER_PARAMETER", (32, 2))
    namespace = {"__name__": __name__}
    for language, code in BLOCK.findall(page.read_text()):
        if saved := re.match(r"# (\S+\.(yaml|py))\n", code):
            (tmp_path / saved[1]).parent.mkdir(exist_ok=True)
            (tmp_path / saved[1]).write_text(code)
        elif language == "python":
            exec(compile(code, name(page), "exec"), namespace)
        elif language == "bash":
            for arguments in as_the_shell_passes_them(code):
                assert main(arguments) == 0, arguments


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text())
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [name(page) for page in PAGES[1:] if f"({name(page)})" not in readme] == []


def test_the_readmes_loop_is_that_of_a_tutorial():
    tutorial = (ROOT / "docs/tutorials/wheeled.md").read_text()
    commands = re.findall(r"(?m)^wmrbatch \w+ \w+=.*", PAGES[0].read_text())
    assert len(commands) == 3 and "\n".join(commands) in tutorial
    assert (ROOT / "examples/robot.yaml").read_text().partition("\n")[2] in tutorial
