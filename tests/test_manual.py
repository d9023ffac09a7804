"""The commands and the Python of every page run, in order, in a copy of the project, and print what the page shows.

| after the language | meaning |
|---|---|
| `status=N` | the block ends with this exit status |
| `omc` | it runs only where OpenModelica is installed |
| `omc library` | it also needs the Modelica Standard Library |
| `docker`, `slow`, `synopsis`, `install` | it does not run here, but its verbs and flags have to exist |
| `file=NAME` | its text is saved under that name |
| `output` | its lines are among those that the block before it printed, in order; `...` stands for any text |
"""

import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest
from command_support import copy_project, on_linux, put_on_path
from manual_support import PAGES, blocks, prose
from reduction_support import ROOT

from modelica_ddae.cli.arguments import parsers

RUN = {"sh", "python"}
SHOWN = {"text", "modelica", "json", "toml", "make", "cmake", "yaml", "csv", "dot", "xml", "dockerfile"}
NOT_RUN = {"docker", "slow", "synopsis", "install"}
FIXTURES = {"omc": "omc", "library": "omc_with_library"}  # of the tags that name a need; each includes the one before
LEFT_TO_CI = re.compile(r"\bpytest\b|\.ci/|\bpip install\b")  # a page that ran the tests would do so for ever


def runs(block):
    return block.language in RUN and NOT_RUN.isdisjoint(block.tags) and not LEFT_TO_CI.search(block.text)


def need_of(block):
    """The greatest one, if it has any."""
    return next((tag for tag in reversed(FIXTURES) if tag in block.tags), None)


def sessions():
    """A page runs once with the blocks that need nothing, and for each need once more, as far as its last block."""
    for page in PAGES:
        needs = {need_of(block) for block in blocks(page) if runs(block)}
        if None in needs:
            yield pytest.param(page, None, id=page)
        for need in filter(needs.__contains__, FIXTURES):
            yield pytest.param(page, need, id=f"{page} with {need}", marks=pytest.mark.omc)


def follow(steps, need, capfd):
    met = (None, *FIXTURES)[: (None, *FIXTURES).index(need) + 1]
    namespace, printed = {"__name__": "__main__"}, None
    for block in steps:
        if "file" in block.tags:
            Path(block.tags["file"]).parent.mkdir(parents=True, exist_ok=True)
            Path(block.tags["file"]).write_text(block.text, encoding="utf-8")
        elif "output" in block.tags:
            if printed is not None:
                check_shown(block, printed)
        elif runs(block) and need_of(block) in met:
            printed = shell(block) if block.language == "sh" else python(block, namespace, capfd)
        elif block.language in RUN:
            printed = None


def shell(block):
    command = ["bash", "-e", "-o", "pipefail", "-c", block.text]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    ended = subprocess.run(command, encoding="utf-8", timeout=1200, check=False, **streams)
    assert ended.returncode == int(block.tags.get("status", 0)), f"{block.place}:\n{block.text}\n{ended.stdout[-3000:]}"
    return ended.stdout


def python(block, namespace, capfd):
    capfd.readouterr()
    exec(compile(block.text, block.place, "exec"), namespace)
    return "".join(capfd.readouterr())


def check_shown(block, printed):
    """Blanks do not count, and a long line may be broken."""
    rest = " ".join(printed.split())
    for piece in re.split(r"\n|\.\.\.", block.text):
        piece = " ".join(piece.split())
        found = re.search(re.escape(piece) + (r"(?!\d)" if f"{piece}..." not in block.text else ""), rest)
        assert found or not piece, f"{block.place} shows {piece!r}, but this was printed:\n{printed[-4000:]}"
        rest = rest[found.end() :] if piece else rest


@on_linux
@pytest.mark.parametrize(("page", "need"), list(sessions()))
def test_a_page_can_be_followed(page, need, request, tmp_path, monkeypatch, capfd):
    steps = blocks(page)
    if need:
        request.getfixturevalue(FIXTURES[need])
        while need_of(steps[-2 if "output" in steps[-1].tags else -1]) != need:
            steps.pop()
    put_on_path(tmp_path, monkeypatch)
    monkeypatch.chdir(copy_project(tmp_path))
    monkeypatch.setattr(sys, "path", list(sys.path))
    follow(steps, need, capfd)


@on_linux
@pytest.mark.parametrize(
    "text",
    [
        "```sh\nfalse\ntrue\n```",
        "```sh status=1\ntrue\n```",
        "```python\nassert False\n```",
        "```sh\necho 1 2\n```\n```text output\n2\n1\n```",
        "```python\nprint(0.55)\n```\n```text output\n0.5\n```",
    ],
)
def test_a_wrong_page_fails(text, capfd):
    with pytest.raises(AssertionError):
        follow(blocks("page.md", text), None, capfd)


def test_the_readme_does_not_start_the_tests_again():
    assert [runs(block) for block in blocks("README.md") if "pytest" in block.text] == [False]


@pytest.mark.parametrize("page", PAGES)
def test_every_block_says_what_it_is(page):
    tags = {"status", "file", "output", *FIXTURES, *NOT_RUN}
    unclear = [block.place for block in blocks(page) if block.language not in RUN | SHOWN or block.tags.keys() - tags]
    assert not unclear


@pytest.mark.parametrize("page", PAGES)
def test_verbs_and_flags_exist(page):
    verbs = parsers()[1]
    texts = [block.text.replace("\\\n", "") for block in blocks(page) if "output" not in block.tags]
    texts += re.findall(r"`([^`]+)`", prose(page))
    for verb, rest in re.findall(r"^(?:\S*/)?modelica-ddae +([a-z]+)\b([^#|&;\n]*)", "\n".join(texts), re.MULTILINE):
        assert verb in verbs
        assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", rest)) <= verbs[verb].flags().keys(), verb + rest


def anchors(page):
    titles = re.findall(r"^#+ +(.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def links(page):
    """Those inside the project, each as a path from its root and an anchor."""
    for link in re.findall(r"\]\(([^)\s:]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
        path, _, anchor = unquote(link).partition("#")
        yield ((ROOT / page).parent / path).resolve().relative_to(ROOT.resolve()).as_posix() if path else page, anchor


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    assert [to for to in links(page) if not (ROOT / to[0]).exists() or (to[1] and to[1] not in anchors(to[0]))] == []


def test_the_readme_leads_to_every_page():
    assert {page for page in PAGES if page.startswith("docs/")} <= {path for path, _ in links("README.md")}
