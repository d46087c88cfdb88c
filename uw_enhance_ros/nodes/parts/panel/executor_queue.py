"""Lets another thread run functions in a node's executor."""

import queue
from collections.abc import Callable

from rclpy.node import Node


class ExecutorQueue:
    """rclpy's clients and subscriptions are not safe to call, create or destroy while an executor waits on them."""

    def __init__(self, node: Node) -> None:
        self._functions: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._guard_condition = node.create_guard_condition(self._run_all)

    def submit(self, function: Callable[[], object]) -> None:
        """Have the executor call `function` soon, after those that were submitted before."""
        self._functions.put(function)
        self._guard_condition.trigger()

    def _run_all(self) -> None:
        while not self._functions.empty():
            self._functions.get()()
