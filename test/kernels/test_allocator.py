"""The settings of glibc's allocator that our executables make."""

from types import SimpleNamespace

import pytest

from support.allocator import run_untuned
from uw_enhance_ros.kernels import allocator


@pytest.mark.parametrize("bursts", [(), (100,), (100, 102)], ids=str)
def test_a_steady_stream_keeps_its_memory_and_no_burst_passes_for_its_level(monkeypatch, bursts):
    second, extra, releases = 0, [], []
    monkeypatch.setattr(allocator, "time", SimpleNamespace(monotonic=lambda: second))
    monkeypatch.setattr(allocator, "_private_bytes", lambda: 50_000_000 + sum(extra))
    monkeypatch.setattr(allocator, "release", lambda: releases.append(second) or extra.clear())
    tidier = allocator.Tidier()
    for second in range(0, 600, 2):
        extra += [20_000_000] * (second in bursts)
        tidier.tend()
    assert not extra and max(releases) < max(bursts, default=0) + 70


def test_the_memory_of_a_burst_is_given_back():
    code = """
import time, numpy, psutil
from uw_enhance_ros.kernels import allocator
allocator.reuse_frames()
tidier, used, deadline = allocator.Tidier(), lambda: psutil.Process().memory_info().rss / 1e6, time.monotonic() + 20
while tidier._settled is None:
    tidier.tend()
    time.sleep(0.05)
before = used()
burst = [numpy.ones(3_000_000, "u1") for _ in range(10)]
del burst
assert used() > before + 20
while used() > before + 5:
    assert time.monotonic() < deadline
    tidier.tend()
    time.sleep(0.05)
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
