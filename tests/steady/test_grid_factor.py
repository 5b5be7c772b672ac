"""A grid's sparse factor, against the operator that has no matrix."""

import numpy as np
import pytest

from jmgtlab.solver.steady.axis import Axis
from jmgtlab.solver.steady.grid_operator import GridOperator
from jmgtlab.solver.steady.layer import End


@pytest.mark.parametrize("conditions", [("layer", "robin"), ("pressure_release", "absorbing"), ("periodic",) * 2])
@pytest.mark.parametrize(("degree", "cells"), [(4, (5, 2)), (1, (1, 6)), (2, (3, 1, 2))])
def test_the_factor_inverts_an_uneven_mediums_operator(conditions, degree, cells):
    random, ends = np.random.default_rng(1), tuple(End(each, 4.0, 2.0) for each in conditions)
    axes = [Axis(np.cumsum(random.uniform(0.3, 1, count + 1)), degree, ends, False, 1.25, 0.7) for count in cells]
    shape = tuple(map(len, axes))
    kappa, inertia = (random.uniform(1, 3, shape) * each for each in (1 - 0.1j, 16 + 1j))
    operator, load = GridOperator(axes, kappa, inertia, -4j * kappa, complex), random.normal(size=shape) + 0j
    np.testing.assert_allclose(operator.apply(operator.factor()(load)), load, atol=1e-8)
