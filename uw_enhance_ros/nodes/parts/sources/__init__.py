"""The cameras that source_node publishes: network streams and bags."""
