import ast
from pathlib import Path

import uw_enhance_ros

PACKAGE = Path(uw_enhance_ros.__file__).parent
LAYERS = [
    {"imaging", "parameters", "transport"},
    {"methods", "metrics", "enhancing", "parameter_file"},
    {"enhancer", "messages"},
    {"pipeline", "settings"},
    {"media"},
    {"offline"},
    {"nodes", "cli"},
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer} | {"__version__": -1}


def imports():
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((part, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((part, [*node.module.split("."), alias.name]) for alias in node.names)


def test_imports_point_one_way():
    inner = {(part, name[1]) for part, name in imports() if name[0] == PACKAGE.name and part != "__init__"}
    assert ("enhancer", "methods") in inner
    assert [(a, b) for a, b in inner if a != b and RANK[a] <= RANK[b]] == []


def test_only_the_nodes_import_ros():
    ros = {"rclpy", "launch", "launch_ros", "cv_bridge"}
    assert {part for part, name in imports() if name[0] in ros or name[0].endswith(("_msgs", "_interfaces"))} == {
        "nodes"
    }
