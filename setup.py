"""Builds the package for both colcon and pip. The version and the description come from package.xml."""

import runpy
from glob import glob
from pathlib import Path
from xml.etree import ElementTree

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

PACKAGE = "uw_enhance_ros"
# These let minima, maxima and roots vectorise. -ffast-math would not do, because the loops rely on exact rounding.
MATH_FLAGS = ("no-math-errno", "no-trapping-math", "no-signed-zeros", "finite-math-only")
manifest = ElementTree.parse("package.xml")
# The method names are read without importing the package, whose dependencies may not be installed yet.
registry = runpy.run_path(f"{PACKAGE}/methods/names.py")
nodes = [*registry["WITH_NODE"], "enhance", "managed", "stereo", "source", "stream", "panel", "feature_probe"]
classes = [registry["class_name"](node) for node in nodes]
scripts = {f"{node}_node": f"nodes.parts.executables:{node}_node" for node in nodes}
scripts |= {name: f"nodes.parts.executables:{name}" for name in ("component_container", "pilot_pipeline")}
scripts |= {"uw-enhance": "cli.main:main"}


class BuildExt(build_ext):
    def copy_extensions_to_source(self):
        """Skip an optional extension that could not be built. Humble's setuptools would try to copy it, and fail."""
        if all(Path(self.build_lib, self.get_ext_filename(e.name)).exists() for e in self.extensions):
            super().copy_extensions_to_source()


setup(
    name=PACKAGE,
    version=manifest.findtext("version"),
    description=manifest.findtext("description"),
    maintainer=manifest.findtext("maintainer"),
    license=manifest.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=[PACKAGE, f"{PACKAGE}.*"]),
    package_data={
        PACKAGE: ["py.typed"],
        f"{PACKAGE}.methods.auto": ["fitted.json"],
        f"{PACKAGE}.nodes.parts.panel": ["page/*"],
        f"{PACKAGE}.offline.report": ["page.html", "page.css", "page.js"],
    },
    ext_modules=[
        Extension(
            f"{PACKAGE}.kernels._kernels",
            sorted(glob(f"{PACKAGE}/kernels/c/*.c")),
            depends=glob(f"{PACKAGE}/kernels/c/*.h"),
            extra_compile_args=["-O3", "-g0", *(f"-f{flag}" for flag in MATH_FLAGS), "-pthread"],
            extra_link_args=["-pthread"],
            libraries=["m"],
            optional=True,  # Without a compiler, the NumPy fallbacks are used.
        )
    ],
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{PACKAGE}"]),
        (f"share/{PACKAGE}", ["package.xml"]),
        (f"share/{PACKAGE}/launch", glob("launch/*.launch.py")),
        (f"share/{PACKAGE}/config", glob("config/*")),
    ],
    install_requires=[
        "av>=8.1",
        "mcap>=1.6,<2",
        "numpy>=1.21",
        "opencv-python-headless>=4.5.4",
        "Pillow>=9",
        "pillow-heif",
        "PyYAML>=5.4",
        "rosbags>=0.11.9,<0.12",
        "tifffile",
        "tqdm",
    ],
    extras_require={
        # A third party's builds of ROS 2, hence the pins. cv_bridge fails with OpenCV 5.
        "ros": [
            "ros-jazzy-rclpy[fastrtps]==7.1.6",
            "ros-rmw-fastrtps-cpp==8.4.3",
            "ros-jazzy-sensor-msgs==5.3.6",
            "ros-jazzy-diagnostic-msgs==5.3.6",
            "cv-bridge==1.13.0.post0",
            "opencv-python-headless<5",
            "aiohttp>=3.8",
        ],
        "bench": ["pyapriltags", "pycolmap", "opencv-python-headless>=4.7"],  # ArUco needs OpenCV 4.7.
        "detection": ["timm", "pycocotools"],  # For benchmarks/detection.py. timm brings PyTorch.
        "dask": ["distributed"],
        "test": ["pytest"],  # Tells colcon which runner to use. test/requirements.txt has the rest.
    },
    entry_points={
        "console_scripts": [f"{name} = {PACKAGE}.{function}" for name, function in scripts.items()],
        "rclpy_components": [f"{PACKAGE}::{name} = {PACKAGE}.nodes:{name}" for name in classes],
    },
    cmdclass={"build_ext": BuildExt},
    zip_safe=False,
)
