"""The imports follow docs/architecture.md."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "dynacd_stream"
MODULES = {
    ".".join(file.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): file
    for file in PACKAGE.glob("*/**/*.py")
}


def documented_layers():
    """For each folder in the table, those that it names, and what they may import in turn."""
    page = (PACKAGE.parent / "docs" / "architecture.md").read_text()
    table = page.partition("## Folders")[2].partition("\n## ")[0]
    layers = {}
    for name, named in re.findall(r"^\| `(\w+)` \|.*\|(.*)\|$", table, re.MULTILINE):
        layers[name] = {name}.union(*(layers[each] for each in re.findall(r"`(\w+)`", named)))
    return layers


def imported_by(module):
    """Those inside functions too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.ImportFrom | ast.Import):
            for alias in node.names:
                base = getattr(node, "module", alias.name).removeprefix("dynacd_stream.")
                yield from [m for m in (f"{base}.{alias.name}", base) if m in MODULES][:1]


def test_every_folder_is_documented_and_no_module_lies_loose():
    assert {module.split(".")[0] for module in MODULES} == set(documented_layers())
    assert [file.name for file in PACKAGE.glob("*.py")] == ["__init__.py"]


@pytest.mark.parametrize(("folder", "allowed"), documented_layers().items())
def test_a_folder_imports_only_the_layers_below_it(folder, allowed):
    for module in (each for each in MODULES if each.split(".")[0] == folder):
        assert {each.split(".")[0] for each in imported_by(module)} <= allowed, module


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: set(imported_by(module)) for module in MODULES}
    assert graph["store.migrate"] >= {"store.database"}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_only_one_module_knows_how_keys_are_packed():
    packing = re.compile(r"(edges?|keys?|pairs?|low)\b[\w\[\]]* (>>|<<) (1|32)\b")
    assert [name for name, file in MODULES.items() if packing.search(file.read_text())] == [
        "core.keys"
    ]
