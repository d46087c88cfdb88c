import pytest


@pytest.fixture
def bench():
    from support.bench import Bench
    from support.workspace import share

    share()
    with Bench() as running:
        yield running
