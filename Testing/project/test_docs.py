"""Runs the manual. A block tagged `sh` holds commands, and one tagged `python` code; other tags are not run.

A page's blocks run in order, in a folder that holds the demo's files. `# exit 3` after a command states its status.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from GammaPlanLib.cli.arguments import parser
from Testing.cli.cases import gammaplan
from Testing.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^( *)```(sh|python)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
PLAIN_DEMOS = (["demo"], ["demo", "--out", "demo"])


def blocks(page):
    for indent, tag, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        yield tag, re.sub(f"^{indent}", "", text, flags=re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def commands(block):
    """The arguments and the expected status of each. `python run.py test` is what is running now."""
    for line in block.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words and words[:3] != ["python", "run.py", "test"]:
            assert words[0] == "gammaplan" or words[:2] == ["python", "run.py"], f"Cannot run: {line}"
            stated = re.search(r"# exit (\d)", line)
            yield words[1 if words[0] == "gammaplan" else 2 :], int(stated[1]) if stated else 0


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    run = gammaplan("demo", "--out", folder)
    assert (run.status, run.err) == (0, "")
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if any(blocks(page))], ids=lambda page: page.name)
def test_the_commands_and_code_of_a_page_run(page, demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / "demo")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for tag, block in blocks(page):
        if tag == "python":
            exec(compile(block, page.name, "exec"), namespace)
            continue
        for arguments, status in commands(block):
            if arguments not in PLAIN_DEMOS:  # the fixture has run it
                run = gammaplan(*arguments)
                assert run.status == status, f"{shlex.join(arguments)}\n{run.out}{run.err}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_within_the_project_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not Path(page.parent, target).exists()] == []
    headings = re.findall(r"\]\(([^):#\s]*)#([^)\s]+)\)", prose)
    assert [(to, name) for to, name in headings if name not in anchors(page.parent / to if to else page)] == []


def test_the_reference_names_every_command_and_option(capsys):
    reference = (ROOT / "docs/command.md").read_text(encoding="utf-8")
    names = re.findall(r"^    (\w+)", parser().format_help(), re.MULTILINE)
    assert "plan" in names
    for name in names:
        with pytest.raises(SystemExit):
            parser().parse_args([name, "--help"])
        options = re.findall(r"^  (--[\w-]+)", capsys.readouterr().out, re.MULTILINE)
        assert [word for word in (f"gammaplan {name}", *options) if word not in reference] == []
