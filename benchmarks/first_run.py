"""What a newcomer waits for: the README's example with an empty cache, and the command line's start."""

import os
import re
import subprocess
import sys
import tempfile
import time

from timing import OUTPUT, ROOT

TINY_CASE = (
    '[geometry]\nshape = "interval"\nlength = "5 mm"\n[medium]\nc = 1500\n'
    '[source]\nfrequency = "1 MHz"\npressure = "100 kPa"\n[numerics]\nq = 4\nh = "0.25 mm"\nt_end = "3 us"\n'
)


def seconds_of(*arguments, **env):
    started = time.perf_counter()
    subprocess.check_output([sys.executable, "-W", "ignore", *arguments], cwd=OUTPUT, env=os.environ | env)
    return time.perf_counter() - started


def first_run(findings):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (seconds_of("-c", example, JMGTLAB_CACHE=cache) for _ in range(2))
    findings.add("The README's example with an empty cache, and again", f"{cold:.0f} s and {warm:.1f} s")
    (OUTPUT / "case.toml").write_text(TINY_CASE)
    seconds = min(seconds_of("-m", "jmgtlab", "run", "case.toml", "-o", "result.nc") for _ in range(4))
    findings.add("`jmgtlab run` with 100 unknowns", f"{seconds:.2f} s")
