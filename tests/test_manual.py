"""The manual's commands and code, run as written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.S | re.M)


def run(command, folder):
    programs = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": programs}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def follow(page, folder):
    """Save each design, and run each command; then the page's Python, as one script."""
    printed, script = "", ""
    for kind, text in blocks(page):
        if kind == "toml":
            (folder / f"{Path(page).stem}.toml").write_text(text)
        elif kind == "python":
            script += text
        elif kind == "sh":
            # These tests already run in the environment that the launcher would set up.
            lines = text.replace("python3 scripts/venv_run.py ", "").splitlines()
            commands = [line for line in lines if not line.startswith("pytest")]
            printed += run(["bash", "-e", "-c", "\n".join(commands)], folder)
    return printed + run([sys.executable, "-c", script], folder)


def test_the_readme_and_the_page_on_reports(tmp_path):
    printed = follow("README.md", tmp_path)
    (shown,) = [text for kind, text in blocks("README.md") if kind == "text"]
    table = printed[printed.index(shown.splitlines()[0]) :][: len(shown)]
    ours, theirs = ([*map(float, re.findall(r"\d\.\d+", text))] for text in (table, shown))
    assert ours == pytest.approx(theirs, abs=2e-6)  # another processor may round otherwise
    follow("docs/reports.md", tmp_path)
    assert (tmp_path / "coverage.pdf").stat().st_size


def test_the_tutorial(tmp_path):
    assert "tutorial is complete" in follow("docs/tutorial.md", tmp_path)
    for name in ("tutorial.html", "tables.tex", "coverage.pdf", "sample.csv"):
        assert (tmp_path / name).stat().st_size


@pytest.mark.parametrize(("page", "titles"), [("docs/own-data.md", 3), ("docs/python.md", 1)])
def test_the_examples_of_bounds(page, titles, tmp_path):
    assert follow(page, tmp_path).count("Bounds on the") == titles


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
            assert anchor in slugs
