"""Small aids for calling FFmpeg's libraries through PyAV, which video messages and video files share."""

from collections.abc import Callable
from typing import Any

import av
import av.filter
import av.logging

from uw_enhance_ros.imaging import memory
from uw_enhance_ros.messages.fields import MAX_PIXELS

_BYTES_PER_PIXEL = 3


def configure_decoder(context: Any) -> None:
    """Give a decoder's CodecContext the limit on a frame's size, and a single thread.

    With several threads, FFmpeg conceals damage differently on each run, and loses the frames around it.
    """
    context.thread_count = 1
    context.options = {"max_pixels": str(MAX_PIXELS)}


def rule_out_lack_of_memory(error: Exception, pixels: int, frames: int) -> None:
    """Raise MemoryError if that is what a codec failed of, which needs so many `frames` of so many `pixels`.

    FFmpeg reports that as invalid data, or as an error in a library.
    """
    if memory.is_out_of_memory(error):
        raise MemoryError from None
    memory.require(min(pixels, MAX_PIXELS) * frames * _BYTES_PER_PIXEL)


def single_filter_graph(frame: Any, filter_name: str, arguments: str | None = None) -> Any:
    """Build a graph of one filter, for frames of this one's size and pixel format whose pts is in milliseconds."""
    graph = av.filter.Graph()
    frame_format = f"video_size={frame.width}x{frame.height}:pix_fmt={frame.format.name}"
    source = graph.add("buffer", f"{frame_format}:time_base=1/1000:pixel_aspect=1/1")
    the_filter = graph.add(filter_name, arguments)
    source.link_to(the_filter)
    the_filter.link_to(graph.add("buffersink"))
    graph.configure()
    return graph


def capture_log(action: Callable[[], object]) -> str:
    """Return what FFmpeg logs while `action` runs. If `action` captures and returns that text itself, return that."""
    previous_level = av.logging.get_level()
    av.logging.set_level(av.logging.INFO)
    try:
        with av.logging.Capture() as records:
            result = action()
    finally:
        av.logging.set_level(previous_level)
    return result if isinstance(result, str) else "".join(text for _level, _name, text in records)
