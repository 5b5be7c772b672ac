"""Nonlinear ultrasound in relaxing media: the JMGT equation by discontinuous Galerkin.

    τ u_ttt + ((1 + k u) u_t)_t − c² Δu − (b + τ c²) Δu_t = f

The names in `__all__` are the public API. They load on first use, so importing is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jmgtlab.errors import (
    BlowUpError,
    CaseError,
    Interrupted,
    JmgtlabError,
    JmgtlabWarning,
    ResolutionWarning,
    ResultError,
    SetupError,
)
from jmgtlab.system.environment import missing_libraries_named
from jmgtlab.system.import_hook import import_after
from jmgtlab.version import __version__

if TYPE_CHECKING:
    from jmgtlab import cases, views
    from jmgtlab.app.page import dashboard
    from jmgtlab.case.media.from_ct import from_ct
    from jmgtlab.case.media.tissues import tissues
    from jmgtlab.case.model import Case, load_case
    from jmgtlab.fitting.fit import fit
    from jmgtlab.fitting.measurement import read_measurement
    from jmgtlab.images.phantom import head_phantom
    from jmgtlab.images.reading import read_image
    from jmgtlab.inverse.design.design import design
    from jmgtlab.inverse.imaging.reconstruct import reconstruct
    from jmgtlab.inverse.sensitivity import sensitivity
    from jmgtlab.results.files.storage import open, save
    from jmgtlab.solver.accuracy.verify import verify
    from jmgtlab.solver.cost import estimate
    from jmgtlab.solver.discrete.modes import modes
    from jmgtlab.solver.discrete.operators import operators
    from jmgtlab.solver.solve import solve
    from jmgtlab.studies import closed_forms, paper
    from jmgtlab.studies.convergence import convergence
    from jmgtlab.studies.limit import limit
    from jmgtlab.studies.sweep import sweep
    from jmgtlab.studies.tau_limit import tau_limit
    from jmgtlab.thermal.heat import heat

_MODULES = {"cases": "cases", "closed_forms": "studies.closed_forms", "paper": "studies.paper", "views": "views"}
_MEMBERS = {
    "Case": "case.model",
    "convergence": "studies.convergence",
    "dashboard": "app.page",
    "design": "inverse.design.design",
    "estimate": "solver.cost",
    "fit": "fitting.fit",
    "read_measurement": "fitting.measurement",
    "from_ct": "case.media.from_ct",
    "head_phantom": "images.phantom",
    "read_image": "images.reading",
    "heat": "thermal.heat",
    "limit": "studies.limit",
    "load_case": "case.model",
    "modes": "solver.discrete.modes",
    "open": "results.files.storage",
    "operators": "solver.discrete.operators",
    "reconstruct": "inverse.imaging.reconstruct",
    "save": "results.files.storage",
    "sensitivity": "inverse.sensitivity",
    "solve": "solver.solve",
    "sweep": "studies.sweep",
    "tau_limit": "studies.tau_limit",
    "tissues": "case.media.tissues",
    "verify": "solver.accuracy.verify",
}

__all__ = [
    "BlowUpError",
    "Case",
    "CaseError",
    "Interrupted",
    "JmgtlabError",
    "JmgtlabWarning",
    "ResolutionWarning",
    "ResultError",
    "SetupError",
    "__version__",
    "cases",
    "closed_forms",
    "convergence",
    "dashboard",
    "design",
    "estimate",
    "fit",
    "from_ct",
    "head_phantom",
    "heat",
    "limit",
    "load_case",
    "modes",
    "open",
    "operators",
    "paper",
    "read_image",
    "read_measurement",
    "reconstruct",
    "save",
    "sensitivity",
    "solve",
    "sweep",
    "tau_limit",
    "tissues",
    "verify",
    "views",
]


def __getattr__(name: str) -> Any:
    with missing_libraries_named():
        if name in _MODULES:
            return import_module(f"jmgtlab.{_MODULES[name]}")
        if name in _MEMBERS:
            return getattr(import_module(f"jmgtlab.{_MEMBERS[name]}"), name)
    raise AttributeError(f"module 'jmgtlab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


import_after("xarray", "jmgtlab.results.accessor")
