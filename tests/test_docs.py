"""Every `python` block, and every `ghp` line of an `sh` block, runs. A page's blocks run in order.

A `console` block holds commands that take minutes or need outside files. It is only parsed.
A `text` block straight after a block that ran is part of what that printed; `...` skips some.

Pages show real settings. The comment `<!-- test: OLD => NEW; OLD => NEW -->` before a block shrinks
them here. Its output then differs from the page's, unless the comment adds `; same`.
"""

import contextlib
import io
import re
import shlex
import shutil
import tomllib

import pytest

import oracle
from experiments.cli import _parser
from oracle import solution_file
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = r"(?:^<!-- test: ([^\n]*) -->\n+)?^```(\S+)\n(.*?)^```"
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def commands(block):
    lines = (line.removeprefix("$ ") for line in block.replace("\\\n", " ").splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("ghp ")]


def shrunk(block, comment):
    for old, new in (change.split("=>") for change in comment.split(";") if "=>" in change):
        assert old.strip() in block
        block = block.replace(old.strip(), new.strip())
    return block


def shows(printed, block):
    """A page may break a long line."""
    parts = (" ".join(part.split()) for part in block.split("..."))
    return re.search(".*".join(map(re.escape, parts)), " ".join(printed.split()))


def run_examples(ghp, page):
    text, names = page.read_text(), {"__name__": "example"}
    if re.search(r"stable_baselines3|import agents|from agents|^ghp train", text, re.M):
        pytest.importorskip("stable_baselines3")
    shutil.copytree(ROOT / "examples", "examples")
    printed = ""
    for comment, language, block in re.findall(BLOCK, text, re.M | re.S):
        if language == "text" and printed:
            assert shows(printed, block), f"{page.name} shows\n{block}\nbut it printed\n{printed}"
        block, printed = shrunk(block, comment), ""
        if language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as out:
                exec(compile(block, page.name, "exec"), names)
            printed = out.getvalue()
        for words in commands(block):
            if language == "sh":
                result = ghp(*words)
                assert result.code == 0, result.err
                printed += result.out
            elif language == "console":
                assert _parser(words[0]).parse_args(words).command == words[0]
        printed = printed if not comment or comment.endswith("; same") else ""
    return names


@every_page
def test_examples_run(ghp, page):
    run_examples(ghp, page)


def test_the_method_of_the_guide_works_once_it_is_listed(ghp, monkeypatch):
    names = run_examples(ghp, ROOT / "docs" / "new-method.md")
    monkeypatch.setitem(oracle.METHODS, "hold-short", names["method"])
    monkeypatch.setitem(solution_file._POLICIES, "hold-short", names["StoredHoldShortFlights"])
    assert ghp("solve", "case1", "--method", "hold-short:seed=1", "--out", "mine.ghp").code == 0
    result = ghp("compare", "case1", "--policies", "exact,mine.ghp,hold-short,no-hold", "--json")
    best, saved, solved, unheld = (row["expected"] for row in result.json["policies"])
    assert best < saved == solved < unheld


def test_the_citation_has_the_present_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()


@every_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
