"""What the README, the docs and the notebooks show, run as it is written."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command

import offtake
from offtake import cli

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(language):
    return [
        # What is carried forward must first be fitted in full.
        pytest.param(
            code,
            id=f"{page.stem}-{number}",
            marks=[pytest.mark.slow] * ("[[carry_forward]]" in code),
        )
        for page in PAGES
        for number, code in enumerate(
            re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)
        )
    ]


@pytest.mark.slow
@pytest.mark.parametrize("code", blocks("python"))
def test_python_snippets_run(code, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    assert capsys.readouterr().out


# The declarations of real populations are fitted among the validation tests.
@pytest.mark.parametrize("code", [c for c in blocks("toml") if not c.id.startswith("declarations")])
def test_toml_snippets_are_valid_in_the_example_they_name(code, tmp_path):
    start, name = re.match(r"# (In|A whole file, beside) the (\S+) example", code).groups()
    given = tomllib.loads(offtake.init(tmp_path, name).read_text("utf-8"))
    given = given if start == "In" else {}
    for key, value in tomllib.loads(code).items():
        given[key] = given.get(key, {}) | value if isinstance(value, dict) else value
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path)
        for carried in given.get("carry_forward", []):
            offtake.fit(given | {"carry_forward": []}, carried["fit"])
        assert offtake.check(given).tables is not None


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_flags_and_links_exist(page):
    text, commands = page.read_text("utf-8"), get_command(cli.app).commands
    for line in re.findall(r"(?:^|`|uv run )offtake ([a-z][^`\n]*)", text, re.M):
        name, *words = shlex.split(line.partition("#")[0])
        flags = {flag for p in commands[name].params for flag in (*p.opts, *p.secondary_opts)}
        assert {word for word in words if word.startswith("--")} <= flags
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text):
        assert (page.parent / target).exists()


@pytest.mark.long(study="notebooks")
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_notebooks_are_stored_bare_and_run(path):
    import nbformat
    from nbclient import NotebookClient

    book = nbformat.read(path, 4)
    assert not any(cell.get("outputs") for cell in book.cells)
    assert NotebookClient(book, timeout=300).execute().cells[-1]["outputs"]


def test_the_api_reference_is_that_of_the_docstrings():
    script = runpy.run_path(ROOT / "scripts" / "api_reference.py")
    assert script["PAGE"].read_text("utf-8") == script["page"]()
