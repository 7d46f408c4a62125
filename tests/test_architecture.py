import ast
import subprocess
import sys

import pytest
from helpers import ROOT

PACKAGE = ROOT / "blackbox_jsr"
GROUND = {"errors", "registry", "sphere"}  # and the private modules
MAY_IMPORT = {
    "sampling": set(),
    "templates": set(),
    "identification": set(),
    "gallery": {"sampling"},
    "io": {"sampling"},
    "plotting": {"sampling", "templates"},
    "engine": {"sampling", "templates"},
    "bounds": {"sampling", "templates"},
    "whitebox": {"templates", "engine"},
    "certificates": {"sampling", "templates", "bounds", "whitebox", "plotting"},
    "certifiers": {
        "sampling",
        "templates",
        "engine",
        "bounds",
        "whitebox",
        "identification",
        "certificates",
    },
}
TOP = {"__init__", "__main__", "api", "cli", "comparison", "planning", "testing"}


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
    optional = {"matplotlib", "mosek", "h5py", "openpyxl", "pandas"}
    code = f"import sys, blackbox_jsr.cli; print(sorted({optional} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
