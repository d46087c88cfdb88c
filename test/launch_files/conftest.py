"""Fixtures for the tests that run the real `ros2` command."""

import pytest


@pytest.fixture
def bench():
    """A test bench whose environment has the package installed, as `ros2 launch` needs it."""
    from support.bench import Bench
    from support.workspace import share

    share()
    with Bench() as running:
        yield running
