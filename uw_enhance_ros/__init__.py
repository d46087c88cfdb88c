"""Underwater image enhancement: for one image, for a sequence, and as ROS 2 nodes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from uw_enhance_ros import metrics
    from uw_enhance_ros.enhancing.enhancer import Enhancer, enhance
    from uw_enhance_ros.methods import METHODS

__all__ = ["METHODS", "Enhancer", "enhance", "metrics"]
__version__ = "1.1.0"


def __getattr__(name: str) -> Any:
    # Imported on first use, so that an executable has its signal handlers before OpenCV loads.
    if name == "metrics":
        return import_module(".metrics", __name__)
    if name in __all__:
        return getattr(import_module(".enhancing.enhancer", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
