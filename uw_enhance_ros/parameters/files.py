"""Reads ROS 2 parameter files, in the forms that people save them in."""

import codecs
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from uw_enhance_ros.parameters.declaration import ParameterError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SECTION = "ros__parameters"

Sections = dict[str, dict[str, Any]]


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
    """A value as it would be read from a file."""
    try:
        return yaml.load(text, _Loader) if text.strip() else ""
    except (yaml.YAMLError, ValueError):
        return text


def read(path: str | Path) -> Sections:
    """Flat, dotted parameters under each node pattern, such as `/**` or `/enhance`.

    A file that names no node is taken as `/**`.
    """
    try:
        document = yaml.load(_text(Path(path).expanduser().read_bytes()), _Loader)
    except OSError as error:
        raise ParameterError(f"Cannot read the parameter file {path}: {error.strerror}.") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ParameterError(f"{path}{line} is not valid YAML: {error.problem}. Indent with spaces.") from None
    except (yaml.YAMLError, ValueError) as error:
        raise ParameterError(f"{path} is not YAML text ({str(error).splitlines()[0]}). Save it as UTF-8.") from None
    if not isinstance(document, dict):
        raise ParameterError(f"{path} holds no parameters. Start it with '/**:' and, below that, '{_SECTION}:'.")

    leaves = list(_leaves(document, ()))
    keyed = any(_SECTION in keys for keys, _ in leaves)
    sections: Sections = {}
    for keys, value in leaves:
        if _SECTION in keys:
            at = keys.index(_SECTION)
            node, name = "/".join(k.strip("/") for k in keys[:at]) or "**", ".".join(keys[at + 1 :])
        elif keyed or keys[0].startswith("/"):
            raise ParameterError(f"{path}: {': '.join(keys)} is not under '{_SECTION}:'. Check spelling and indent.")
        else:
            node, name = "**", ".".join(keys)
        if name:
            sections.setdefault("/" + node, {})[name] = value
    return sections


def for_node(sections: Sections, node: str) -> dict[str, Any]:
    """What applies to the node of this full name. Its own section wins over those with wildcards."""
    values: dict[str, Any] = {}
    for pattern in sorted(sections, key=lambda p: ("*" not in p, p != "/**")):
        if re.fullmatch(re.escape(pattern).replace(r"/\*\*", "(/[^/]+)*").replace(r"\*", "[^/]+"), node):
            values.update(sections[pattern])
    return values


def _text(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be")
    # Names and values are ASCII, so a legacy code page can only show in comments.
    return data.decode("utf-8-sig", errors="replace")


def _leaves(tree: Mapping[Any, Any], above: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in tree.items():
        if isinstance(value, dict) and len(above) < 32:
            yield from _leaves(value, (*above, str(key)))
        else:
            yield (*above, str(key)), value
