"""The notebooks and the manual's examples run."""

import re
import shlex
from pathlib import Path

import pytest
from grids import slow

from pypsa_tepreduce._cli.commands import main

pytestmark = pytest.mark.integration
ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


@pytest.mark.parametrize(
    "path", [path if "own" in path.name else slow(path) for path in NOTEBOOKS], ids=lambda path: path.name
)
def test_notebook(path, tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(path, 4)
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert notebook.cells[-1].outputs


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert "tep" in names


def test_command_line_examples(tmp_path, monkeypatch):
    page = ROOT / "docs" / "command-line.md"
    monkeypatch.chdir(tmp_path)
    Path("study.yaml").write_text(blocks(page, "yaml")[0])
    for line in "".join(blocks(page, "sh")).splitlines():
        command, *arguments = shlex.split(line)
        assert (command, main(arguments)) == ("pypsa-tepreduce", 0)
    assert Path("plan.html").exists()


def test_links_between_pages_resolve():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
