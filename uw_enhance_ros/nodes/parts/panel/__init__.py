"""The parts of `panel_node`.

Two threads share the work. The node's executor runs all that touches ROS: `statuses`, `pictures` and the service calls
of `parameter_client`. An asyncio loop runs the web server: `access`, `api` and `viewers`. It reaches the executor
through an `ExecutorQueue`.
"""
