"""demo.launch.py, under launch_testing."""

import unittest

import pytest

from support.workspace import require_launch

require_launch()

import launch_testing

from support.bench import Bench
from support.launching import description, include
from support.panel import panel_of


@pytest.mark.launch_test
def generate_test_description():
    return description(
        lambda domain: [include("demo.launch.py", domain_id=str(domain), method="agw_dhe", panel_port="0")]
    )


class TestDemo(unittest.TestCase):
    def test_the_dive_reaches_the_probe_through_the_enhancer(self, domain):
        with Bench(domain) as bench:
            assert bench.status(lambda s: s["pairs_measured"] > 2, "features")["matches_enhanced"] > 100
            assert bench.status(name="enhancement")["method"] == "agw_dhe"

    def test_the_panel_serves_the_enhancer(self, domain):
        with Bench(domain) as bench:
            assert panel_of(bench).parameters()["method"] == "agw_dhe"


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_every_process_ends_cleanly(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)
