"""The pacing of requests for pictures."""

import pytest

from uw_enhance_ros.nodes.parts.panel.request_pacer import MAX_TIMEOUT_S, RELIABLE_TIMEOUT_S, RequestPacer


def after_one_round_trip():
    pacer = RequestPacer(may_be_lost=True)
    pacer.on_request(1.0)
    assert pacer.due_s == 1.0 + MAX_TIMEOUT_S
    pacer.on_answer(1.0, 1.05)
    assert pacer.due_s == 1.05
    return pacer


def test_a_lost_picture_is_requested_again_soon_and_then_less_often():
    pacer, waits = after_one_round_trip(), []
    for _ in range(5):
        pacer.on_request(now := pacer.due_s)
        waits.append(pacer.due_s - now)
    assert waits == pytest.approx([0.2, 0.4, 0.8, MAX_TIMEOUT_S, MAX_TIMEOUT_S])


def test_a_late_answer_does_not_put_a_second_picture_under_way():
    pacer = after_one_round_trip()
    pacer.on_request(2.0)
    pacer.on_request(2.2)
    pacer.on_answer(2.0, 2.3)
    assert pacer.due_s > 2.5
    pacer.on_answer(2.2, 2.5)
    assert pacer.due_s == 2.5


def test_a_reliable_request_is_repeated_late():
    pacer = RequestPacer(may_be_lost=False)
    pacer.on_request(1.0)
    assert pacer.due_s == 1.0 + RELIABLE_TIMEOUT_S
