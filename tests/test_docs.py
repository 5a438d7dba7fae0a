"""The manual's code runs, and its generated page is current."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from cases import ROOT, fleetbid

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```(python|toml|sh)\n(.*?)```", re.DOTALL)


def run_command(line):
    program, *arguments = shlex.split(line, comments=True)
    if "--cluster" in arguments or "--scheduler" in arguments:
        assert fleetbid(*arguments, "--dry-run").exit_code == 0  # other tests have a cluster
    elif program == "fleetbid":
        target = arguments[-1] if ">" in arguments else None
        result = fleetbid(*(arguments[:-2] if target else arguments))
        assert result.exit_code == 0, result.stderr
        if target:
            Path(target).write_text(result.stdout, encoding="utf-8")
    elif program == "pytest":
        assert subprocess.run([sys.executable, "-m", "pytest", *arguments], check=False).returncode == 0
    else:
        assert program in ("make", "source", "pip", "sbatch")  # set-up, which `.ci/run` exercises


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    """A block that starts with a file's name is saved under it; any other is run."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    for language, code in BLOCK.findall(page.read_text()):
        if language == "sh" and not code.startswith("#!"):
            for line in code.splitlines():
                run_command(line)
        elif named := re.match(r"# (\w+\.\w+)\n", code):
            Path(named[1]).write_text(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings], file


def test_the_tables_of_keys_are_current():
    reference = runpy.run_path(str(ROOT / "docs/make_reference.py"))
    for path in reference["PAGES"]:
        assert path.read_text() == reference["page"](path), "run `make reference`"
