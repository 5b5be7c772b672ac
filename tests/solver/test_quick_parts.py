"""The chosen step follows a drive that one frequency cannot stand for. The truths are d'Alembert's waves."""

import numpy as np
import pytest

import jmgtlab as jl
from jmgtlab.errors import ResolutionWarning

LINE = {
    "geometry": {"shape": "interval", "length": 32},
    "medium": {"c": 1, "b": 0, "tau": 0, "k": 0},
    "numerics": {"q": 4, "h": 0.2, "t_end": 30},
    "record": {"probes": [[22]], "snapshots": 0},
}
OFFSET_PULSE = {"initial": {"u": "10 + exp(-(x - 6)**2)"}, "boundaries": {"default": "rigid"}}


@pytest.mark.parametrize(
    ("drive", "truth"),
    [
        ({"source": {"pressure": "1/(1 + exp((3 - t)/0.4))"}}, lambda t: 1 / (1 + np.exp((25 - t) / 0.4))),
        ({"source": {"pressure": "t/2*(t < 2) + (t >= 2)"}}, lambda t: np.clip((t - 22) / 2, 0, 1)),
        (OFFSET_PULSE, lambda t: 10 + (np.exp(-((t - 16) ** 2)) + np.exp(-((t - 28) ** 2))) / 2),
    ],
    ids=["step", "ramp", "offset"],
)
def test_the_chosen_step_follows_a_quick_part(drive, truth):
    run = jl.solve(jl.Case(**LINE | drive))
    assert not run.attrs["warnings"]
    np.testing.assert_allclose(run.probe_u.values.ravel(), truth(run.step_time.values), atol=0.02)


def test_a_stated_step_that_loses_a_quick_part_is_warned_of():
    with pytest.warns(ResolutionWarning, match="too quick for the step"):
        jl.solve(jl.Case(**LINE | OFFSET_PULSE).replace(dt=0.3))
