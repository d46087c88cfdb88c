"""The settings of glibc's allocator that our executables make."""

from support.allocator import run_untuned


def test_freed_frames_stay_in_the_heap_until_they_are_released():
    code = """
import numpy, psutil
from uw_enhance_ros.kernels import allocator
allocator.reuse_frames()
used_mb = lambda: psutil.Process().memory_info().rss / 1e6
before = used_mb()
frames = [numpy.ones(3_000_000, "u1") for _ in range(10)]
del frames
assert used_mb() > before + 20
allocator.release_kept_frames()
assert used_mb() < before + 5
"""
    run_untuned(code)


def test_an_executable_asks_for_no_huge_pages_on_its_heap():
    code = """
from uw_enhance_ros.nodes.parts import executables
def spin(*_):
    import numpy
    frame = numpy.ones((1080, 1920, 3), "u1")
    del frame
    heap = open("/proc/self/smaps").read().split("[heap]")[1:]
    assert heap and not any("hg" in part.split("VmFlags:")[1].splitlines()[0].split() for part in heap)
executables._spin = spin
executables.enhance_node()
"""
    run_untuned(code)
