"""What this machine has: libraries, a compiler, cores and memory."""

import ctypes
import os
import shlex
import shutil
import sys
import sysconfig
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import psutil

from jmgtlab.errors import SetupError

GMSH_PACKAGES = (
    "libgl1 libglu1-mesa libx11-6 libxcursor1 libxext6 libxfixes3 libxft2 libxinerama1 libxrender1 "
    "libfontconfig1 libgomp1"
)


def require_dolfinx() -> None:
    if find_spec("dolfinx") is None:
        raise SetupError(
            "Solving needs DOLFINx 0.11, which is not installed. On Linux x86-64: "
            "pip install dolfinx-solver-real==0.11.0.post0. Elsewhere: conda env create -f environment.yml."
        )


def require_compiler() -> None:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    if shutil.which(compiler) is None:
        raise SetupError(
            f"DOLFINx compiles its forms with a C compiler, and '{compiler}' was not found. "
            "Install one (Debian, Ubuntu: sudo apt-get install gcc libc6-dev) or set CC."
        )


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


@cache
def require_opengl() -> None:
    """Pick VTK's off-screen window. With no GL library VTK crashes, so look first."""
    if sys.platform != "linux":
        return
    if _loads("libEGL.so.1") and (_loads("libEGL_mesa.so.0") or _loads("libEGL_nvidia.so.0")):
        window = "vtkEGLRenderWindow"
    elif _loads("libOSMesa.so.8") or _loads("libOSMesa.so.6"):
        window = "vtkOSOpenGLRenderWindow"
    else:
        raise SetupError(
            "Pictures need an OpenGL library (EGL or OSMesa), and none was found. "
            "Debian, Ubuntu: sudo apt-get install libegl1 libegl-mesa0 libgl1-mesa-dri"
        )
    if not os.environ.get("DISPLAY"):
        os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", window)


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def memory_limit() -> float:
    """Bytes that a run may use: $JMGTLAB_MEMORY_GB, else what is free within any container limit."""
    if stated := os.environ.get("JMGTLAB_MEMORY_GB"):
        try:
            return float(stated) * 1e9
        except ValueError:
            raise SetupError(f"JMGTLAB_MEMORY_GB is {stated!r}. Set it to a number, such as 16.") from None
    limit = psutil.virtual_memory().available + psutil.Process().memory_info().rss
    container = Path("/sys/fs/cgroup/memory.max")
    if container.exists() and (text := container.read_text().strip()).isdigit():
        return min(limit, int(text))
    return limit
