"""The pip build: the Python package, plus the ROS messages that CMakeLists.txt generates."""

import importlib.util
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).resolve().parent
PACKAGE = "startracker_ros"
CAN_BUILD_MESSAGES = bool(importlib.util.find_spec("ament_package") and shutil.which(os.environ.get("CXX", "c++")))

# ROS opens type-support libraries by bare name. Once loaded they are found, wherever they live.
PRELOAD = """\
import ctypes as _ctypes
import pathlib as _pathlib

for _library in sorted(_pathlib.Path(__file__).parent.glob("lib*.so")):
    _ctypes.CDLL(str(_library))
"""


def build_messages(package: Path) -> None:
    """Generate and compile the messages and services into the folder `package`."""
    import ament_package

    site_packages = Path(ament_package.__file__).parents[1]
    prefix = site_packages.parents[2]
    libraries = [prefix / "lib", *site_packages.glob("ros_*.libs")]
    environment = os.environ | {
        "AMENT_PREFIX_PATH": str(prefix),
        "CMAKE_PREFIX_PATH": str(prefix),
        "LD_LIBRARY_PATH": os.pathsep.join(map(str, libraries)),
    }
    with tempfile.TemporaryDirectory() as scratch:
        build, staged = Path(scratch, "build"), Path(scratch, "staged")
        options = {
            "MESSAGES_ONLY": "ON",
            "BUILD_TESTING": "OFF",
            "CMAKE_BUILD_TYPE": "Release",
            "CMAKE_INSTALL_PREFIX": staged,
            "CMAKE_INSTALL_RPATH": "$ORIGIN",
            "Python3_EXECUTABLE": sys.executable,
            "Python3_INCLUDE_DIR": sysconfig.get_path("include"),
        }
        configure = ["-S", ROOT, "-B", build, "-G", "Ninja", *(f"-D{key}={value}" for key, value in options.items())]
        for arguments in (configure, ["--build", build], ["--install", build]):
            subprocess.run(["cmake", *map(str, arguments)], env=environment, check=True)

        generated = next(staged.rglob(f"{PACKAGE}/msg/__init__.py")).parents[1]
        for kind, preload in {"msg": PRELOAD, "srv": f"import {PACKAGE}.msg\n"}.items():
            shutil.rmtree(package / kind, ignore_errors=True)
            shutil.copytree(generated / kind, package / kind, ignore=shutil.ignore_patterns("*.c", "__pycache__"))
            (package / kind / "__init__.py").write_text(preload + (generated / kind / "__init__.py").read_text())
        for library in staged.glob("lib*/*.so"):
            shutil.copy(library, package / "msg")
        for extension in generated.glob("*.so"):
            (package / extension.name).unlink(missing_ok=True)
            shutil.copy(extension, package)


class BuildWithMessages(build_py):
    def run(self) -> None:
        super().run()
        package = (ROOT if self.editable_mode else Path(self.build_lib)) / PACKAGE
        if not self.editable_mode:
            for definition in ROOT.glob("msg/*.msg"):
                shutil.copy(definition, package / "data")
        if CAN_BUILD_MESSAGES:
            build_messages(package)
        else:
            self.warn("no ROS wheels for this platform, or no C++ compiler: everything but the nodes will work")


class PlatformDistribution(Distribution):
    def has_ext_modules(self) -> bool:
        return CAN_BUILD_MESSAGES


setup(cmdclass={"build_py": BuildWithMessages}, distclass=PlatformDistribution)
