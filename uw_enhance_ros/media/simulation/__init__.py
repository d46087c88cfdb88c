"""The simulated dive, whose truth is known."""
