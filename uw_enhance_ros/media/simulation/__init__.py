"""A simulated dive whose clean picture and camera motion are known. The demo, the tests and the benchmarks use it."""
