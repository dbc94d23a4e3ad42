"""Every code block of the README and the docs runs. A text block is the output of the one before.

The README's two commands install the package and start these tests, so .ci/run runs those.
"""

import re
import shlex

import matplotlib
import pytest

import sklearn_bvgm

from .scripts import ROOT, output_of

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


COMMANDS = [
    line
    for page in PAGES[1:]
    for language, code in blocks(page)
    if language == "sh"
    for line in code.splitlines()
]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_python_blocks(page, capsys, monkeypatch, tmp_path):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    assert page.read_text("utf-8").count("```") == 2 * len(blocks(page))
    for language, code in blocks(page):
        assert language in ("python", "text", "sh")
        printed = capsys.readouterr().out
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "text":
            assert printed == code


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_commands_in_quick_mode(command, tmp_path):
    python, script, *arguments = shlex.split(command, comments=True)
    assert python == "python"
    assert re.search(r"\d\.\d", output_of(tmp_path, script, *arguments, "--quick"))


def test_every_long_script_has_a_command_in_the_docs():
    scripts = (ROOT / "examples/studies").glob("*.py")
    mains = {path for path in scripts if "__main__" in path.read_text()}
    assert mains | {ROOT / "examples/paper/run_all.py"} <= {ROOT / c.split()[1] for c in COMMANDS}


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: sklearn_bvgm\.(\w+)$", (ROOT / "docs/api.md").read_text(), re.M)
    modules = [path.stem for path in (ROOT / "sklearn_bvgm").glob("[a-z]*") if path.stem != "py"]
    assert sorted(listed) == sorted(sklearn_bvgm.__all__ + modules)
