"""`dataset.jmgt`: the DG polynomials and the acoustic measures of a result.

This package loads with xarray itself, so what it needs is imported only where it is used.
"""

import xarray as xr

from jmgtlab.results.accessor.fields import FieldAccess
from jmgtlab.results.accessor.finite_elements import FiniteElementAccess
from jmgtlab.results.accessor.measures import MeasureAccess
from jmgtlab.syntax.sheet import Printed, Sheet


@xr.register_dataset_accessor("jmgt")
class JmgtAccessor(FieldAccess, FiniteElementAccess, MeasureAccess, Printed):
    """The measures of a result, and its fields at any points, as `dataset.jmgt`.

    It prints as a summary, with units. For a study, each measure has a value for every run. Each measure states how it
    was taken in its attribute `assumptions`.

    Examples
    --------
    >>> tone = {"frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2}
    >>> line, numerics = {"shape": "interval", "length": "6 mm"}, {"q": 4, "h": "0.4 mm", "t_end": "10 us"}
    >>> ds = jl.solve(jl.Case(geometry=line, medium={"c": 1500}, source=tone, numerics=numerics))
    >>> print(ds.jmgt)
    Sound field...
    """

    def _sheet(self) -> Sheet:
        from jmgtlab.results.report import report

        return report(self._dataset)
