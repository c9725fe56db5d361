"""The notebooks and the manual's examples run."""

import doctest
import inspect
import re
import shlex
import shutil
from dataclasses import fields
from pathlib import Path

import pypsa
import pytest
from grids import slow
from readers_files import write_readers_files

import pypsa_tepreduce as tep
from pypsa_tepreduce._cli.commands import main
from pypsa_tepreduce._common.options import Options
from pypsa_tepreduce._results.accessor import Reduction

pytestmark = pytest.mark.integration
ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


@pytest.mark.parametrize(
    "path",
    list(map(slow, NOTEBOOKS)),
    ids=lambda path: path.name,
)
def test_notebook(path, tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(path, 4)
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert notebook.cells[-1].outputs


def commands(page):
    """The benchmarks' commands take hours, on networks that the repository lacks."""
    lines = [] if page.stem == "benchmarks" else "".join(blocks(page, "sh")).splitlines()
    return [shlex.split(line)[1:] for line in lines if line.startswith("pypsa-tepreduce ")]


@pytest.fixture(scope="session")
def readers_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reader")
    write_readers_files(folder, blocks(ROOT / "docs" / "studies.md", "csv")[0])
    (folder / "config.yaml").write_text(blocks(ROOT / "docs" / "command-line.md", "yaml")[0])
    return folder


@pytest.fixture
def readers_folder(readers_files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(readers_files, tmp_path / "reader"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples(page, readers_folder):
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert "tep" in names


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_command_line_examples(page, readers_folder):
    for arguments in commands(page):
        assert main(arguments) == 0
        assert "-o" not in arguments or Path(arguments[arguments.index("-o") + 1]).exists()


def test_the_only_code_that_is_not_run_is_quoted_from_the_source():
    source = (ROOT / "pypsa_tepreduce/_methods/search/loop.py").read_text(encoding="utf-8")
    lines = [line for page in PAGES for block in blocks(page, "py") for line in block.splitlines()]
    assert lines and not [line for line in lines if line.split("  #")[0].strip() not in source]


def test_links_between_pages_resolve():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def public_objects():
    owners = tep.Plan, tep.Rules, Reduction, tep.Study
    members = (getattr(o, name) for o in owners for name in dir(o) if not name.startswith("_"))
    members = [member for member in members if callable(member) or hasattr(member, "__get__")]
    return [
        *owners,
        *members,
        *(getattr(tep, name) for name in tep.__all__ if getattr(tep, name) not in owners),
    ]


def test_every_public_name_documents_its_parameters_and_has_an_example():
    for item in public_objects():
        text = inspect.getdoc(item)
        assert "\nExamples\n" in text, item
        if inspect.isroutine(item) and callable(item):
            for name in set(inspect.signature(item).parameters) - {"self", "options"}:
                assert re.search(rf"(?m)^(\w+, )*\**{name}\b", text), (item, name)
    assert all(f"\n{field.name} : " in pypsa.Network.tep_reduce.__doc__ for field in fields(Options))


@pytest.mark.slow
def test_the_docstrings_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, shared = doctest.DocTestRunner(), {}
    for text in dict.fromkeys(map(inspect.getdoc, public_objects())):
        test = doctest.DocTestParser().get_doctest(text, shared, text.splitlines()[0], None, 0)
        runner.run(test, clear_globs=False)
        shared = test.globs | shared
    assert runner.tries > 50 and not runner.failures


def test_the_model_names_functions_that_exist():
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "pypsa_tepreduce").rglob("*.py"))
    names = re.findall(
        r"(?:\(|\| |, )`(\w+)`(?=[),]| \|$)", (ROOT / "docs/model.md").read_text("utf-8"), re.M
    )
    assert len(names) > 25 and not [name for name in names if not re.search(rf"(def|class) {name}\b", source)]
