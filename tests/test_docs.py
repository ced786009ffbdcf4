"""Every `python` block, and every `ghp` line of an `sh` block, runs. A page's blocks run in order.

A `console` block holds commands that take minutes or need outside files. It is only parsed.
"""

import re
import shlex

import pytest

from experiments.cli import _parser
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def commands(block):
    lines = (line.removeprefix("$ ") for line in block.replace("\\\n", " ").splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("ghp ")]


@every_page
def test_examples_run(ghp, page):
    text, names = page.read_text(), {"__name__": "example"}
    if re.search(r"stable_baselines3|import agents|from agents|^ghp train", text, re.M):
        pytest.importorskip("stable_baselines3")
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            exec(compile(block, page.name, "exec"), names)
        for words in commands(block):
            if language == "sh":
                result = ghp(*words)
                assert result.code == 0, result.err
            elif language == "console":
                assert _parser(words[0]).parse_args(words).command == words[0]


@every_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
