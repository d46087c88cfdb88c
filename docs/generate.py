"""Writes the files that derive from the code. Run it after changing a parameter or a method."""

import re
from pathlib import Path

import cv2
import numpy as np

from uw_enhance_ros import enhance
from uw_enhance_ros.enhancing import settings
from uw_enhance_ros.enhancing.settings import Common, method_specs
from uw_enhance_ros.media.simulation.dive import Dive
from uw_enhance_ros.messages.decoder import DecoderSettings
from uw_enhance_ros.messages.encoder import EncoderSettings
from uw_enhance_ros.methods import METHODS
from uw_enhance_ros.methods.names import ENHANCING
from uw_enhance_ros.parameters import Spec, literal, specs

ROOT = Path(__file__).resolve().parents[1]
ENHANCER = specs(Common), specs(DecoderSettings) | specs(EncoderSettings), specs(settings.Live)
BY_NODE = {
    "enhance_node": {name: spec for group in ENHANCER for name, spec in group.items()},
    "stereo_node": specs(settings.Stereo),
    "source_node": specs(settings.Source),
    "stream_node": specs(settings.Stream) | {"frame_timeout": specs(settings.Live)["frame_timeout"]},
    "panel_node": specs(settings.Panel),
}


def _entry(name: str, spec: Spec, indent: str) -> str:
    valid = "" if isinstance(spec.default, bool) or spec.choices else f" ({spec.limits[0]:g} to {spec.limits[1]:g})"
    return f"{indent}# {spec.description}{valid}\n{indent}{name}: {literal(spec.default)}\n"


def parameter_file() -> str:
    text = "# The defaults. Copy this file, keep what you change, and pass it as params_file.\n"
    text += "# It serves every node and uw-enhance. docs/nodes.md and docs/parameters.md list the valid values.\n"
    text += "/**:\n  ros__parameters:\n"
    groups = *ENHANCER, BY_NODE["stereo_node"]
    text += "\n".join("".join(_entry(*item, "    ") for item in group.items()) for group in groups)
    for name, method in METHODS.items():
        if own := specs(method.parameters):
            text += f"\n    # {method.summary}\n    {name}:\n" + "".join(
                _entry(*item, "      ") for item in own.items()
            )
    return text


def parameter_table(group: dict[str, Spec]) -> str:
    text = "| Parameter | Default | Valid | Meaning |\n|---|---|---|---|\n"
    for name, spec in group.items():
        note = " Set at start only." if spec.read_only else ""
        if spec.alias:
            note += f" Its former name `{spec.alias}` still works."
        text += f"| `{name}` | `{literal(spec.default)}` | {spec.valid} | {spec.description}{note} |\n"
    return text


def parameter_page() -> str:
    text = "# Parameters of the methods\n\n"
    text += "Every enhancer node has these besides [its own](nodes.md#enhance_node). They act only while their\n"
    text += "method is chosen. In Python, and in `--set` for the chosen method, the prefix is left out.\n\n"
    return text + parameter_table({name: spec for method in METHODS for name, spec in method_specs(method).items()})


def node_page() -> str:
    """Renew the table below each comment `parameters: NODE`. The rest of that page is written by hand."""
    return re.sub(
        r"(<!-- parameters: (\w+) -->\n)(\|.*\n)+",
        lambda found: found[1] + parameter_table(BY_NODE[found[2]]),
        (ROOT / "docs/nodes.md").read_text("utf-8"),
    )


def sheet(dive: Dive, names: list[str], size: tuple[int, int], columns: int) -> np.ndarray:
    """The dive's first frame, by each of these methods."""
    tiles = []
    for name in names:
        frame = dive.truth(0) if name == "without water" else dive.frame(0)
        tile = cv2.resize(enhance(frame, name) if name in METHODS else frame, size, interpolation=cv2.INTER_AREA)
        tile = cv2.copyMakeBorder(tile, 28, 2, 2, 2, cv2.BORDER_CONSTANT, value=(255, 255, 255))
        tiles.append(cv2.putText(tile, name, (4, 20), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (30, 30, 30), 1, cv2.LINE_AA))
    return np.vstack([np.hstack(tiles[start : start + columns]) for start in range(0, len(tiles), columns)])


GENERATED = {"config/params.yaml": parameter_file, "docs/parameters.md": parameter_page, "docs/nodes.md": node_page}

if __name__ == "__main__":
    for path, write in GENERATED.items():
        (ROOT / path).write_text(write())
    smaller = [cv2.IMWRITE_JPEG_QUALITY, 85]
    lamp_lit = sheet(Dive(800, 600, lamp=True, snow=150), ["raw", "auto"], (400, 300), 2)
    gallery = sheet(Dive(800, 600), ["without water", "raw", *ENHANCING], (300, 225), 3)
    for name, picture in {"before_after": lamp_lit, "gallery": gallery}.items():
        cv2.imwrite(str(ROOT / f"docs/{name}.jpg"), picture, smaller)
