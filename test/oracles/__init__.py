"""Reference implementations of the five papers' methods: plain float64, at full size, with every pixel counted.

They share no code with the package, and use SciPy and scikit-image where it uses OpenCV. Each takes a uint8 BGR frame
and the method's parameters, and returns such a frame. Where a paper is silent, they make the choice that
docs/methods.md states.
"""

from oracles.agw_dhe import agw_dhe
from oracles.dehaze_cc import dehaze_cc
from oracles.imsrcr import imsrcr
from oracles.rghs import rghs
from oracles.rypro import rypro

ORACLES = {oracle.__name__: oracle for oracle in (agw_dhe, rghs, dehaze_cc, rypro, imsrcr)}
