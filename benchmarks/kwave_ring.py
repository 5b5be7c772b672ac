"""examples/ring.toml in k-Wave's NumPy solver: `python kwave_ring.py OUT.npz N...`, in its own environment."""

import sys
import time
import types
from importlib.util import find_spec
from pathlib import Path

import numpy as np

T_END, WIDTH, CFL, PML = 12e-6, 0.064, 0.3, 8


def load_kwave():
    """The package's __init__ downloads binaries, which its NumPy solver does not need."""
    folder = Path(find_spec("kwave").origin).parent
    package = sys.modules["kwave"] = types.ModuleType("kwave")
    vars(package).update(
        __path__=[str(folder)], __version__="0.6.2", PLATFORM="linux", BINARY_DIR=folder, BINARY_PATH=folder
    )


def solve(n):
    from kwave.kgrid import kWaveGrid
    from kwave.kmedium import kWaveMedium
    from kwave.ksensor import kSensor
    from kwave.ksource import kSource
    from kwave.kspaceFirstOrder import kspaceFirstOrder

    grid, steps = kWaveGrid([n, n], [WIDTH / n] * 2), round(T_END * 1500 * n / (CFL * WIDTH))
    grid.setTime(steps + 1, T_END / steps)
    offset = np.hypot(grid.x, grid.y) - 0.012
    source = kSource()
    source.p0 = 2e6 * np.exp(-((offset / 0.003) ** 2)) * np.sin(2 * np.pi * offset / 0.003)
    one_point = np.zeros((n, n), dtype=bool)
    one_point[0, 0] = True
    medium, sensor = kWaveMedium(sound_speed=1500, density=1000, BonA=5), kSensor(one_point, record=["p_final"])
    started = time.perf_counter()
    result = kspaceFirstOrder(grid, medium, source, sensor, pml_size=PML, smooth_p0=False, backend="python", quiet=True)
    return result["p_final"], time.perf_counter() - started


if __name__ == "__main__":
    load_kwave()
    saved = {}
    for n in map(int, sys.argv[2:]):
        saved[f"p{n}"], saved[f"seconds{n}"] = min(
            (solve(n) for _ in range(3 if n < 200 else 1)), key=lambda run: run[1]
        )
    np.savez(sys.argv[1], **saved)
