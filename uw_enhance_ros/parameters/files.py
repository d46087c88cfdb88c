"""Reads ROS 2 parameter files without ROS, for the command line and the launch files.

A file maps node patterns, such as `/**` or `/auv/enhance`, to a `ros__parameters` section. Parameters may be nested
or have dotted names. The text may be UTF-8, UTF-16 or UTF-32, as editors and PowerShell save it.
"""

import codecs
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from uw_enhance_ros.parameters.declaration import ParameterError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SECTION = "ros__parameters"
_TOKEN_KEY = re.compile(r"\btoken\b.*\Z")  # On the line before an error, whose text would then quote the panel's token

_MAX_NESTING = 32  # This ends the descent into a mapping that contains itself through a YAML alias.

Sections = dict[str, dict[str, Any]]  # For each node pattern, the values by their dotted names


class _Loader(yaml.SafeLoader):
    """Reads 1e-3 as a number, as ROS does, and refuses a repeated key, which would hide the first."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        own = [key for key, _ in node.value if key.tag != "tag:yaml.org,2002:merge"]
        seen = set()
        for key in own:
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                problem = f"{key.value!r} stands twice; keep one"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(str(key.value))
        return dict(super().construct_mapping(node, deep))


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+.0123456789")
)


def parse_value(text: str) -> Any:
    """Parse a value from a command line as a parameter file would have it. Text that is not YAML stays text."""
    try:
        return yaml.load(text, _Loader) if text.strip() else ""
    except (yaml.YAMLError, ValueError):
        return text


def load_yaml(path: str | Path, kind: str) -> Any:
    """Return the document in a YAML file, or raise ParameterError. `kind` says what the file is, for that error."""
    try:
        return yaml.load(_decode(Path(path).expanduser().read_bytes()), _Loader)
    except OSError as error:
        raise ParameterError(f"Cannot read the {kind} file {path}: {error.strerror}.") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        if error.problem_mark and _TOKEN_KEY.search(str(error.problem_mark.buffer)[: error.problem_mark.pointer]):
            raise ParameterError(f"{path}{line} is not valid YAML. Put the token in quotes.") from None
        raise ParameterError(f"{path}{line} is not valid YAML: {error.problem}. Indent with spaces.") from None
    except (yaml.YAMLError, ValueError) as error:
        raise ParameterError(f"{path} is not YAML text ({str(error).splitlines()[0]}). Save it as UTF-8.") from None


def read(path: str | Path) -> Sections:
    """Read a parameter file, or raise ParameterError. A file that names no node counts as one for `/**`."""
    document = load_yaml(path, "parameter")
    if not isinstance(document, dict):
        raise ParameterError(f"{path} holds no parameters. Start it with '/**:' and, below that, '{_SECTION}:'.")

    leaves = list(_leaves(document, ()))
    has_sections = any(_SECTION in keys for keys, _ in leaves)
    sections: Sections = {}
    for keys, value in leaves:
        if _SECTION in keys:
            position = keys.index(_SECTION)
            node = "/".join(key.strip("/") for key in keys[:position]) or "**"
            name = ".".join(keys[position + 1 :])
        elif has_sections or keys[0].startswith("/"):
            raise ParameterError(f"{path}: {': '.join(keys)} is not under '{_SECTION}:'. Check spelling and indent.")
        else:
            node, name = "**", ".".join(keys)
        if name:
            sections.setdefault("/" + node, {})[name] = value
    return sections


def for_node(sections: Sections, node: str) -> dict[str, Any]:
    """Return the values for the node with the full name `node`, such as `/auv/enhance`.

    As in ROS, `*` matches one part of a name and `**` any number of parts. The node's own section overrides those with
    wildcards, and those override `/**`.
    """
    values: dict[str, Any] = {}
    for pattern in sorted(sections, key=lambda p: ("*" not in p, p != "/**")):
        expression = re.escape(pattern).replace(r"/\*\*", "(/[^/]+)*").replace(r"\*", "[^/]+")
        if re.fullmatch(expression, node):
            values.update(sections[pattern])
    return values


def _decode(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:2]:  # UTF-16 without a byte order mark (YAML 1.2, section 5.2)
        return data.decode("utf-16-le" if data[0] else "utf-16-be")
    # Names and values are ASCII, so a legacy code page can only show in comments.
    return data.decode("utf-8-sig", errors="replace")


def _leaves(tree: Mapping[Any, Any], above: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield each value of a nested mapping, with the keys that lead to it. `above` holds those that lead to `tree`."""
    for key, value in tree.items():
        if isinstance(value, dict) and len(above) < _MAX_NESTING:
            yield from _leaves(value, (*above, str(key)))
        else:
            yield (*above, str(key)), value
