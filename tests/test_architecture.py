"""Imports run one way, as the table in docs/architecture.md says."""

import ast
import graphlib
import re

import pytest

from tests.conftest import ROOT

PAGE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
SECTION = PAGE.partition("## Packages")[2].partition("\n## ")[0]
BARRED = {
    package: set(re.findall(r"`(\w+)`", barred))
    for package, barred in re.findall(r"^\| `(\w+)` \|.*\|(.*)\|$", SECTION, re.MULTILINE)
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in (ROOT / "jaxinv").rglob("*.py")
}


def imports(path):
    """Every module that a file imports, at its top or inside a function."""
    found = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            members = {f"{node.module}.{alias.name}" for alias in node.names} & MODULES.keys()
            found |= members or {node.module}
    return found


IMPORTS = {module: imports(path) for module, path in MODULES.items()}


def test_the_table_lists_every_package():
    assert set(BARRED) == {path.parent.name for path in ROOT.glob("jaxinv/*/__init__.py")}


@pytest.mark.parametrize("package", BARRED)
def test_a_package_imports_only_from_those_above_it(package):
    order = list(BARRED)
    barred = BARRED[package] | set(order[order.index(package) + 1 :])
    if package != "cli":
        barred.add("jaxinv")  # the public names, which lead to every package
    offences = [
        (module, imported)
        for module, found in IMPORTS.items()
        if module.startswith(f"jaxinv.{package}.")
        for imported in found
        if imported.removeprefix("jaxinv.").partition(".")[0] in barred
    ]
    assert offences == []


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: found & MODULES.keys() for module, found in IMPORTS.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == MODULES.keys()


def test_nothing_needs_a_unix_only_module():
    unix_only = {"fcntl", "grp", "posix", "pty", "pwd", "resource", "termios", "tty"}
    assert not unix_only & set().union(*IMPORTS.values())
