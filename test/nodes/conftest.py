import pytest


@pytest.fixture
def bench():
    from support.bench import Bench

    with Bench() as running:
        yield running


@pytest.fixture
def chain(bench):
    """Starts an enhancer between a camera and a consumer, and waits until they are connected."""
    from support.waiting import wait_for
    from uw_enhance_ros import nodes

    def start(parameters=(), kind="EnhanceNode", **options):
        received = bench.consumer()
        node = bench.start(getattr(nodes, kind), parameters, **options)
        output = next(p for p in node.publishers if p.topic_name == "/enhanced/image")
        wait_for(output.get_subscription_count, "the consumer")
        return bench.camera(), received, node

    return start
