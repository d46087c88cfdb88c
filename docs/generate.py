"""Writes the files that derive from the code. Run it after changing a parameter or a method."""

import itertools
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
SHARED = {
    "Every method": specs(Common),
    "Input and output": {**specs(DecoderSettings), **specs(EncoderSettings)},
    "Enhancer nodes only": specs(settings.Live),
    "stereo_node only": specs(settings.Stereo),
}


def _entry(name: str, spec: Spec, indent: str) -> str:
    valid = "" if isinstance(spec.default, bool) or spec.choices else f" ({spec.limits[0]:g} to {spec.limits[1]:g})"
    return f"{indent}# {spec.description}{valid}\n{indent}{name}: {literal(spec.default)}\n"


def parameter_file() -> str:
    text = "# The defaults. Copy this file, keep what you change, and pass it as params_file.\n"
    text += "# It serves every node and uw-enhance. docs/parameters.md lists the valid values.\n"
    text += "/**:\n  ros__parameters:\n"
    text += "\n".join("".join(_entry(*item, "    ") for item in group.items()) for group in SHARED.values())
    for name, method in METHODS.items():
        if own := specs(method.parameters):
            text += f"\n    # {method.summary}\n    {name}:\n" + "".join(
                _entry(*item, "      ") for item in own.items()
            )
    return text


def parameter_page() -> str:
    text = "# Parameters\n\nAll can be changed while a node runs, unless marked. In Python, a method's parameters are\n"
    text += "keywords without their prefix. `python docs/generate.py` writes this page from the code.\n"
    of_methods = ((name, method_specs(name)) for name in METHODS)
    of_nodes = {"source_node": settings.Source, "stream_node": settings.Stream, "panel_node": settings.Panel}
    others = ((node, specs(group)) for node, group in of_nodes.items())
    for title, group in itertools.chain(SHARED.items(), of_methods, others):
        if group:
            text += f"\n## {title}\n\n| Name | Default | Valid | Meaning |\n|---|---|---|---|\n"
        for name, spec in group.items():
            note = " Set at start only." if spec.read_only else ""
            if spec.alias:
                note += f" Its former name `{spec.alias}` still works."
            text += f"| `{name}` | `{literal(spec.default)}` | {spec.valid} | {spec.description}{note} |\n"
    return text


def sheet(dive: Dive, names: list[str], size: tuple[int, int], columns: int) -> np.ndarray:
    """The dive's first frame, by each of these methods."""
    tiles = []
    for name in names:
        frame = dive.truth(0) if name == "without water" else dive.frame(0)
        tile = cv2.resize(enhance(frame, name) if name in METHODS else frame, size, interpolation=cv2.INTER_AREA)
        tile = cv2.copyMakeBorder(tile, 28, 2, 2, 2, cv2.BORDER_CONSTANT, value=(255, 255, 255))
        tiles.append(cv2.putText(tile, name, (4, 20), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (30, 30, 30), 1, cv2.LINE_AA))
    return np.vstack([np.hstack(tiles[start : start + columns]) for start in range(0, len(tiles), columns)])


GENERATED = {"config/params.yaml": parameter_file, "docs/parameters.md": parameter_page}

if __name__ == "__main__":
    for path, write in GENERATED.items():
        (ROOT / path).write_text(write())
    smaller = [cv2.IMWRITE_JPEG_QUALITY, 85]
    lamp_lit = sheet(Dive(800, 600, lamp=True, snow=150), ["raw", "auto"], (400, 300), 2)
    gallery = sheet(Dive(800, 600), ["without water", "raw", *ENHANCING], (300, 225), 3)
    for name, picture in {"before_after": lamp_lit, "gallery": gallery}.items():
        cv2.imwrite(str(ROOT / f"docs/{name}.jpg"), picture, smaller)
