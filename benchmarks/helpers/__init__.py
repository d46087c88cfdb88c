"""What the benchmarks share. The tests use the measures too."""
