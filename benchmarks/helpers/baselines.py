"""The plain OpenCV enhancement that our methods are compared with in speed and under lamps."""

import cv2
import numpy as np


def lab_clahe(frame: np.ndarray) -> np.ndarray:
    """Applies CLAHE (clip limit 2, 8 x 8 tiles) to the lightness of a BGR frame, as a user without us would."""
    lab = cv2.cvtColor(frame, cv2.COLOR_BGR2Lab)
    lab[..., 0] = cv2.createCLAHE(2, (8, 8)).apply(lab[..., 0])
    return cv2.cvtColor(lab, cv2.COLOR_Lab2BGR)
