import ast
import re
import subprocess
import sys

import pytest
from helpers import ROOT

PACKAGE = ROOT / "blackbox_jsr"
GROUND = {"errors", "registry", "sphere"}  # and the private modules
MAY_IMPORT = {
    "data": set(),
    "sampling": {"data"},
    "graphs": {"plotting"},
    "templates": {"graphs", "plotting"},
    "estimators": {"data"},
    "diagnostics": {"data"},
    "estimates": {
        "data",
        "graphs",
        "estimators",
        "diagnostics",
        "engine",
        "whitebox",
        "claims",
        "plotting",
    },
    "gallery": {"sampling"},
    "io": {"data"},
    "plotting": {"data"},
    "engine": {"data", "templates"},
    "bounds": {"data", "templates"},
    "whitebox": {"templates", "engine", "graphs"},
    "claims": {"data", "graphs", "templates", "bounds", "whitebox"},
    "certificates": {"data", "graphs", "templates", "bounds", "claims", "plotting"},
    "certifiers": {
        "data",
        "sampling",
        "claims",
        "graphs",
        "templates",
        "engine",
        "bounds",
        "whitebox",
        "estimators",
        "certificates",
    },
}
TOP = {
    "__init__",
    "__main__",
    "api",
    "cli",
    "comparison",
    "feedback",
    "loading",
    "opening",
    "planning",
    "testing",
}


def imports(path):
    parts = path.relative_to(PACKAGE).with_suffix("").parts
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = (*parts[: -node.level], *(node.module.split(".") if node.module else ()))
            yield from ((*base, alias.name) for alias in node.names)


def test_imports_point_one_way():
    for path in PACKAGE.rglob("*.py"):
        room = path.relative_to(PACKAGE).with_suffix("").parts[0]
        used = {name[0] for name in imports(path) if not name[0].startswith("_")}
        assert room in TOP or used <= MAY_IMPORT.get(room, set()) | GROUND | {room}, path


@pytest.mark.parametrize("room", ["engine", "bounds"])
def test_no_concrete_template_is_known_to(room):
    used = {
        name[1]
        for path in (PACKAGE / room).glob("*.py")
        for name in imports(path)
        if name[0] == "templates"
    }
    assert "base" in used
    assert not used & {"quadratic", "sos", "polyhedral", "polynomial", "gram"}


def test_importing_loads_no_optional_package():
    optional = {"matplotlib", "mosek", "h5py", "openpyxl", "pandas", "pyarrow"}
    code = f"import sys, blackbox_jsr.cli; print(sorted({optional} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_few_places_read_the_underscore_names_of_another_object():
    places = [
        f"{path.name}:{node.lineno}"
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute)
        and re.fullmatch(r"_(?!_|replace$|asdict$)\w+", node.attr)
        and ast.unparse(node.value) not in ("self", "cls", "super()")
    ]
    assert len(places) <= 10, places
