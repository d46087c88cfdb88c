"""Everything that spans frames: frame-wide statistics, their smoothing over time, and frame timing."""
