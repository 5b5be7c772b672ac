"""The elements' loads add up to the drive's own, and each is the load of that element alone."""

import numpy as np
import pytest

import jmgtlab as jl
from jmgtlab.solver.run_to_end import prepared
from jmgtlab.solver.steady.drive import Drive
from jmgtlab.solver.steady.elements import element_loads
from jmgtlab.solver.steady.medium import Harmonic
from jmgtlab.solver.steady.run import kept_cells

GRID = {"shape": "grid", "lower": [0, "-4 mm"], "upper": ["6 mm", "4 mm"]}
TONE = {"frequency": "1 MHz", "pressure": "10 kPa", "phase": 0.3, "delay": "0.1 us", "amplitude": 0.8}
ARRAY = TONE | {"elements": 3, "phases": [0.1, 1, -2], "apodisation": [1, 0.5, 0.2], "focus": ["4 mm", 0]}
DISC = {"shape": "disc", "aperture": "5 mm", "position": ["1 mm", 0]}
POINT = TONE | {"position": ["3 mm", "1 mm"], "distance": "1 mm"}
PISTON = {"shape": "piston", "length": "5 mm", "width": "7 mm", "aperture": "4 mm", "absorbing_layer": "1 mm"}
RELEASED = {"boundaries": {"pressure_release": ["xmin"]}}
CASES = {
    "strips and a point": {"geometry": GRID, "sources": [ARRAY | {"transducer": DISC}, POINT]},
    "rings": {"geometry": GRID | {"lower": [0, 0], "axisymmetric": True}, "source": ARRAY | {"transducer": DISC}},
    "a side": {"geometry": GRID, "source": ARRAY},
    "a gradient": {"geometry": GRID, "source": ARRAY | {"pressure": None, "normal_gradient": 1e7}},
    "a released side": {"geometry": GRID, "source": ARRAY} | RELEASED,
    "a mesh": {"geometry": PISTON, "source": ARRAY},
}


def loads_of(case):
    with prepared(case) as problem:
        root = kept_cells(problem)
        return element_loads(root), root.load(Drive(problem), Harmonic.of(case, 1)).ravel()


def case_of(tables):
    medium, numerics = {"tissue": "liver", "tau": "20 ns"}, {"scheme": "steady", "q": 2, "h": "1 mm"}
    return jl.Case(medium=medium, numerics=numerics | {"precision": "double"}, **tables)


@pytest.mark.parametrize("name", CASES)
def test_the_rows_sum_to_the_drive_and_each_is_one_element_at_zero_phase(name):
    case = case_of(CASES[name])
    loads, whole = loads_of(case)
    np.testing.assert_allclose(loads.driven.sum(axis=0), whole, atol=1e-9 * abs(whole).max())
    plain = {"apodisation": [0, 1, 0], "phases": None, "focus": None, "phase": 0, "delay": 0}
    first, *others = (source.model_dump(exclude_none=True) for source in case.sources)
    alone = loads_of(case.replace(sources=[first | plain, *(other | {"pressure": 0} for other in others)]))[1]
    np.testing.assert_allclose(loads.unit[[1]].toarray()[0], alone, atol=1e-9 * abs(alone).max())
    assert list(loads.elements[loads.sources == 0]) == [0, 1, 2]


def test_a_whole_released_side_is_one_row():
    loads, whole = loads_of(case_of({"geometry": GRID, "source": TONE} | RELEASED))
    np.testing.assert_allclose(loads.driven.toarray(), whole[None], atol=1e-9 * abs(whole).max())
