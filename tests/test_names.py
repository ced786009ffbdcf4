"""A name means one thing in the whole source."""

import ast
import collections

from support import ROOT

PACKAGES = ["ghp_env", "oracle", "agents", "experiments"]


def test_no_class_name_is_defined_twice():
    homes = collections.defaultdict(list)
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(str(path.relative_to(ROOT)))
    assert "Instance" in homes
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
