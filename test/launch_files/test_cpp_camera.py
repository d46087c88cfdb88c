"""The enhancer reads the video packets that image_transport's own C++ publishers send."""

import pytest

from support.workspace import require_launch

require_launch()
pytest.importorskip("av", reason="needs PyAV")

from ament_index_python import get_packages_with_prefixes

from support.bench import Bench, image, is_ok, pixels, stamp_of
from support.gstreamer import SCENE, resembles


@pytest.mark.parametrize(
    ("transport", "plugin"), [("ffmpeg", "ffmpeg_image_transport"), ("foxglove", "foxglove_compressed_video_transport")]
)
def test_we_read_what_republish_encodes(transport, plugin):
    if plugin not in (packages := get_packages_with_prefixes()):
        pytest.skip(f"needs {plugin}")
    program = f"{packages['image_transport']}/lib/image_transport/republish"
    with Bench() as bench:
        received = bench.consumer()
        bench.command(program, "--ros-args", "-p", "in_transport:=raw", "-p", f"out_transport:={transport}")
        bench.run("enhance_node", "-p", f"image_transport:={transport}", "-p", "enabled:=false", "-r", "image:=out")
        camera = bench.camera("in")
        status = bench.status(is_ok, publish=lambda number: camera.publish(image(SCENE, 7 + number / 25)))
    assert status["frames_damaged"] == 0 and resembles(pixels(received[-1]), SCENE)
    assert received[-1].header.frame_id == "eye" and round(25 * stamp_of(received[-1]), 3).is_integer()
