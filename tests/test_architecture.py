import ast
import re
import subprocess
import sys

import pytest
from helpers import ROOT

import blackbox_jsr as bj

PACKAGE = ROOT / "blackbox_jsr"
GROUND = {"errors", "region", "registry", "sphere"}  # and the private modules
PARTS = {"data", "graphs", "templates", "estimators", "engine", "bounds", "proof", "whitebox"}
MAY_IMPORT = {
    "data": set(),
    "sampling": {"data"},
    "graphs": {"plotting"},
    "templates": {"graphs", "plotting"},
    "estimators": {"data"},
    "gallery": {"sampling"},
    "io": {"data"},
    "plotting": {"data"},
    "engine": {"data", "templates"},
    "bounds": {"data", "templates"},
    "proof": {"templates", "graphs"},
    "whitebox": {"templates", "engine", "graphs", "proof"},
    "claims": PARTS - {"estimators", "engine", "whitebox"},
    "diagnostics": PARTS | {"claims"},
    "estimates": PARTS | {"claims", "diagnostics", "plotting"},
    "certificates": PARTS - {"estimators", "engine", "whitebox"}
    | {"claims", "diagnostics", "plotting"},
    "experiment": PARTS | {"sampling", "claims", "diagnostics", "certificates"},
    "certifiers": PARTS | {"sampling", "claims", "diagnostics", "certificates", "experiment"},
}
TOP = {
    "__init__",
    "__main__",
    "_public",
    "api",
    "cli",
    "comparison",
    "feedback",
    "loading",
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
        for path in (PACKAGE / room).rglob("*.py")
        for name in imports(path)
        if name[0] == "templates"
    }
    assert "base" in used
    assert not used & {"quadratic", "sos", "polyhedral", "polynomial", "gram"}


def test_the_checks_for_matrices_use_no_solver_and_no_randomness():
    allowed = {"numpy", "scipy", "attrs", *sys.stdlib_module_names} - {"random", "time"}
    for path in (PACKAGE / "proof" / "matrices").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
                source = getattr(node, "module", node.names[0].name)
                assert source.partition(".")[0] in allowed, path
            name = getattr(node, "attr", getattr(node, "name", None))
            assert name not in ("random", "optimize", "taming", "balancing"), path


def test_importing_loads_no_optional_package():
    optional = {"matplotlib", "mosek", "h5py", "openpyxl", "pandas", "pyarrow"}
    everything = "import sys, blackbox_jsr.cli, blackbox_jsr._public"
    code = f"{everything}; print(sorted({optional} & set(sys.modules)))"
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


def test_few_places_ask_which_kind_of_record_they_have():
    asking = r"isinstance\([^()]*\b(?:Log|Trajectories)\b"
    sources = (path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    assert sum(len(re.findall(asking, source)) for source in sources) < 20


def test_released_import_paths_stay():
    from blackbox_jsr.certifiers.experiment import Experiment
    from blackbox_jsr.certifiers.fitting import Fitted

    assert callable(Experiment.judge)
    assert isinstance(bj.fit(bj.gallery.golden_pair.sampler().draw(20, rng=0)), Fitted)
