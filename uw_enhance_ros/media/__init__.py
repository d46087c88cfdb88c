"""Bags, videos, image folders and the simulated dive, as streams of frames."""
