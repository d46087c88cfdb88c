"""image_transport's own C++ subscribers read the enhancer's outputs."""

import pytest

from support.workspace import require_launch, share

require_launch()

import numpy as np
from ament_index_python import get_packages_with_prefixes

from support.bench import Bench, image, pixels, stamp_of
from support.pictures import difference, murky
from uw_enhance_ros import enhance


@pytest.mark.parametrize("transport", ["raw", "compressed"])
@pytest.mark.parametrize("encoding", ["bgr8", "rgb8", "mono8"])
def test_republish_reads_what_we_publish(transport, encoding):
    plugin = "image_transport" if transport == "raw" else "compressed_image_transport"
    if plugin not in get_packages_with_prefixes():
        pytest.skip(f"needs {plugin}")
    share()
    frame = murky(642, 481)[..., 1].copy() if encoding == "mono8" else murky(642, 481)
    expected = enhance(frame)[..., ::-1] if encoding == "rgb8" else enhance(frame)
    ending = "/compressed" * (transport == "compressed")
    settings = (
        "-p",
        f"in_transport:={transport}",
        "-p",
        "out_transport:=raw",
        "-r",
        f"in{ending}:=enhanced/image{ending}",
    )
    with Bench() as bench:
        received = bench.consumer("out")
        bench.run("enhance_node", "-p", f"output_encoding:={encoding}", "-p", "jpeg_quality:=95")
        program = f"{get_packages_with_prefixes()['image_transport']}/lib/image_transport/republish"
        bench.command(program, "--ros-args", *settings)
        camera = bench.camera()
        bench.stream(lambda _: camera.publish(image(frame, 12.5)), lambda: received)
    message = received[0]
    assert (message.header.frame_id, stamp_of(message)) == ("eye", 12.5)
    got = pixels(message) if message.encoding == encoding else pixels(message)[..., ::-1]
    assert message.encoding in ((encoding, "bgr8") if transport == "compressed" else (encoding,))
    assert np.mean(difference(got, expected)) <= (4 if transport == "compressed" else 0.1)
