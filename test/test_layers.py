"""The structure of the package: which modules may import which, and what only one place may do."""

import ast
import graphlib
import re
from pathlib import Path

import uw_enhance_ros
from support.allocator import run_untuned

PACKAGE = Path(uw_enhance_ros.__file__).parent
LAYERS = [
    {"kernels", "parameters"},
    {"imaging"},
    {"temporal"},
    {"messages", "methods", "metrics"},
    {"media", "enhancing"},
    {"offline"},
    {"nodes", "cli"},
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer} | {"__version__": -1}


def imported(path):
    """Yield each name that a module imports, as the list of its dotted parts."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def imports():
    """Every import in the package, as (the importing subpackage, the imported name)."""
    return [(path.relative_to(PACKAGE).parts[0], name) for path in PACKAGE.rglob("*.py") for name in imported(path)]


def test_imports_point_one_way():
    inner = {(part, name[1]) for part, name in imports() if name[0] == PACKAGE.name and part != "__init__.py"}
    assert ("enhancing", "methods") in inner
    assert [(a, b) for a, b in inner if a != b and RANK[a] <= RANK[b]] == []


def test_no_modules_import_each_other_in_a_circle():
    paths = {path.relative_to(PACKAGE.parent).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")}
    modules = {name[:-1] if name[-1] == "__init__" else name: path for name, path in paths.items()}
    del modules[(PACKAGE.name,)]  # It imports nothing until it is asked.
    needs = {
        module: {name if name in modules else name[:-1] for name in map(tuple, imported(path))} - {module}
        for module, path in modules.items()
    }
    assert (PACKAGE.name, "cli", "run") in needs[PACKAGE.name, "cli", "main"]
    graphlib.TopologicalSorter(needs).prepare()


def test_the_top_holds_only_packages_and_nodes_only_nodes():
    assert [path.name for path in PACKAGE.glob("*.py")] == ["__init__.py"]
    for path in (PACKAGE / "nodes").glob("[!_]*.py"):
        assert re.search(r"class \w+\(.*Node\b|\(EnhanceNode,\)", path.read_text()), path


def test_the_library_leaves_its_hosts_allocator_alone():
    code = """
import ctypes, numpy
asked = []
class Watched(ctypes.CDLL):
    def __getattr__(self, name):
        asked.append(name)
        return super().__getattr__(name)
ctypes.CDLL = Watched
import uw_enhance_ros as uw
from uw_enhance_ros.cli.main import main
from uw_enhance_ros.kernels import allocator
uw.metrics.uciqe(uw.enhance(numpy.ones((32, 32, 3), "u1")))
main(["methods"])
from uw_enhance_ros.enhancing.pipeline import Pipeline
Pipeline({"method": "auto"}).configure({"method": "rghs"})
assert "mallopt" not in asked and "malloc_trim" not in asked
allocator.reuse_frames()
assert "mallopt" in asked
"""
    run_untuned(code)


def test_only_the_nodes_import_ros():
    ros = {"rclpy", "launch", "launch_ros", "cv_bridge"}
    assert {part for part, name in imports() if name[0] in ros or name[0].endswith(("_msgs", "_interfaces"))} == {
        "nodes"
    }


def test_only_the_executables_tune_the_allocator():
    settings = re.compile(r"allocator\.(reuse_frames|use_one_arena)|allocator import")
    users = {str(path.relative_to(PACKAGE)) for path in PACKAGE.rglob("*.py") if settings.search(path.read_text())}
    assert users == {"cli/main.py", "nodes/parts/executables.py", "offline/workers.py"}


def names_of_others_internals(path):
    """The private attributes that a module uses on another object, and its imports of rclpy's internal modules."""
    attributes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Attribute)]
    foreign = {node.attr for node in attributes if ast.unparse(node.value) not in ("self", "super()")}
    foreign.discard("_replace")  # It is a public method of named tuples.
    private = {name for name in foreign if re.match("_[a-z]", name) or name in ("handle", "entities", "event_handlers")}
    modules = {name[1] for name in imported(path) if name[0] == "rclpy" and len(name) > 1}
    return private | (modules & {"impl", "event_handler", "qos_event"})


def test_only_rclpy_compat_touches_rclpys_private_names():
    touching = [path.name for path in (PACKAGE / "nodes").rglob("*.py") if names_of_others_internals(path)]
    assert touching == ["rclpy_compat.py"]
