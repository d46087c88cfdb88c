"""What programs and stored files are written against. Names may be added here, but none may go or change."""

import argparse
import ast
import inspect
from importlib.metadata import distribution

import pytest

import uw_enhance_ros
from support.workspace import ROOT
from uw_enhance_ros import METHODS, Enhancer, enhance, metrics
from uw_enhance_ros.cli.main import parser
from uw_enhance_ros.enhancing import settings
from uw_enhance_ros.offline.table import COLUMNS
from uw_enhance_ros.offline.values import gather

WITH_NODE = "auto slam agw_dhe rghs dehaze_cc rypro imsrcr"
PARAMETERS = {
    "": "method enabled strength smoothing_time roi_x roi_y roi_width roi_height threads input_encoding "
    "significant_bits output_encoding jpeg_quality image_transport lazy metrics_rate "
    "latency_budget_ms frame_timeout replay stamp_tolerance source topic publish_clock rate speed loop frame_id width "
    "height turbidity paused compressed_width compressed_rate stream_to bitrate "
    "noise_reduction snow_removal source_rate source_width source_height stream_width stream_rate "
    "split camera_info_url camera_name preview_width preview_rate enhancer address port token linear_input",
    "auto.": "colour contrast denoise evenness brightness",
    "slam.": "contrast scale shading noise_limit blur",
    "survey.": "brightness backscatter detail red blue",
    "agw_dhe.": "alpha radius",
    "rghs.": "tail distance bilateral_radius bilateral_sigma phi",
    "dehaze_cc.": "patch guide_radius guide_epsilon floor alpha distance equalisation bilateral_radius bilateral_sigma",
    "rypro.": "sigma diffusion_steps diffusion_k clip_limit grid sharpen",
    "imsrcr.": "scale_small scale_medium scale_large theta spread shared_scale saturation_low saturation_high "
    "saturation_blend omega clip_limit grid epsilon",
    "white_patch.": "tail",
    "clahe.": "clip_limit grid",
    "icm.": "tail",
    "ucm.": "tail",
    "dcp.": "radius omega floor",
    "msrcr.": "alpha tail",
    "fusion.": "red blue gamma",
}
FLAGS = {
    "run": "--method --set --params-file --node --force --metrics --topic --replace --side-by-side --rate --jobs "
    "--scheduler --start --end --crf --uniform --no-stereo --every --copy-others",
    "compare": "--out --methods --frames --topic --reference --set --params-file --node --force",
    "methods": "",
}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def test_transports():
    choices = settings.specs(settings.Live)["image_transport"].choices
    assert set(choices) >= {"raw", "compressed", "ffmpeg", "foxglove", "zstd", "h264"}


def test_python():
    assert set(uw_enhance_ros.__all__) == {"METHODS", "Enhancer", "enhance", "metrics"}
    assert " ".join(METHODS) == WITH_NODE + " gray_world white_patch hist_eq clahe icm ucm dcp msrcr fusion none survey"
    members = {name: member for name, member in vars(Enhancer).items() if not name.startswith("_")}
    members |= {"enhance": enhance, "Enhancer": Enhancer} | {name: getattr(metrics, name) for name in metrics.__all__}
    assert {name: signature(member) for name, member in members.items()} == {
        "process": "(self, frame, stamp=None)",
        "process_pair": "(self, left, right, stamp=None)",
        "reset": "(self)",
        "configure": "(self, values)",
        "enhance": "(frame, method='auto', **parameters)",
        "Enhancer": "(method='auto', **parameters)",
        "cef": "(raw, enhanced)",
        "colour_cast": "(frame)",
        "colourfulness": "(frame)",
        "eme": "(frame, *, guard=0.0001)",
        "entropy": "(frame)",
        "mse": "(reference, image)",
        "pcqi": "(raw, enhanced)",
        "pqm": "(frame)",
        "psnr": "(reference, image)",
        "rcef": "(raw, enhanced)",
        "ssim": "(reference, image)",
        "uciqe": "(frame)",
        "uiqm": "(frame, variant='M', *, block=None)",
    }


def test_executables_and_components():
    entries = distribution("uw_enhance_ros").entry_points
    nodes = [
        *WITH_NODE.split(),
        "none",
        "survey",
        "enhance",
        "managed",
        "stereo",
        "source",
        "stream",
        "panel",
        "feature_probe",
    ]
    assert entries.select(group="console_scripts").names == {"uw-enhance", "component_container", "pilot_pipeline"} | {
        f"{name}_node" for name in nodes
    }
    classes = "Auto Slam AgwDhe Rghs DehazeCc Rypro Imsrcr None Survey "
    classes += "Enhance Managed Stereo Source Stream Panel FeatureProbe"
    assert entries.select(group="rclpy_components").names == {f"uw_enhance_ros::{c}Node" for c in classes.split()}


def test_parameters():
    declared = settings.all_specs()
    names = {*declared, *(spec.alias for spec in declared.values() if spec.alias)}
    assert names == {prefix + name for prefix, own in PARAMETERS.items() for name in own.split()}


def test_flags():
    (verbs,) = (action.choices for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    assert {verb: set(p._option_string_actions) - {"-h", "--help"} for verb, p in verbs.items()} == {
        verb: set(flags.split()) for verb, flags in FLAGS.items()
    }


def test_the_columns_of_the_metrics_table():
    assert ",".join(COLUMNS).startswith(
        "input,topic,frame,stamp,status,uciqe_in,uciqe_out,uiqm_in,uiqm_out,entropy_in,entropy_out,"
        "colour_cast_in,colour_cast_out"
    )


def test_the_parameter_file_of_release_1_0_opens_whole():
    assert len(gather(ROOT / "test/stored/params-1.0.yaml", None, None, [], pytest.fail)) == 69


def defined_names(module):
    """The names at a module's top level. It is parsed, not imported, because it may need launch."""
    path = ROOT.joinpath(*module.split("."))
    if path.is_dir():
        names, path = {submodule.stem for submodule in path.iterdir()}, path / "__init__.py"
    else:
        names, path = set(), path.with_suffix(".py")
    for node in ast.parse(path.read_text()).body:
        if isinstance(node, ast.ImportFrom):
            names |= {alias.asname or alias.name for alias in node.names}
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            names.add(node.name)
    return names


@pytest.mark.parametrize("path", sorted(ROOT.glob("test/stored/launch-*/*.launch.py")), ids=lambda path: path.name)
def test_what_a_users_copy_of_a_released_launch_file_imports_still_exists(path):
    imports = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
    ours = [node for node in imports if node.module.startswith("uw_enhance_ros")]
    assert ours and all({alias.name for alias in node.names} <= defined_names(node.module) for node in ours)
