import re

import pytest

from support.workspace import ROOT

_SIGNS = re.findall(r"^\|([^|]*)", (ROOT / "docs/troubleshooting.md").read_text("utf-8"), re.MULTILINE)
LISTED = re.findall(r'"([^"]+)"', "".join(_SIGNS))


@pytest.fixture
def bench():
    from support.bench import Bench

    with Bench() as running:
        yield running
    print(*running.outputs, sep="\n")  # Shown if the test has failed
    unlisted = [text for text in running.warnings if not any(words in text for words in LISTED)]
    assert not unlisted, "Quote some words of each in docs/troubleshooting.md."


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
