"""The cameras that source_node publishes: network streams, bags, and frames from files or the simulation."""
