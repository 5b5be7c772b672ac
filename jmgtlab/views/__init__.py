"""These functions turn a result into a figure or a table."""

from jmgtlab.views.curves import dispersion, profile, spectrum, waveform
from jmgtlab.views.fits import fit
from jmgtlab.views.rate_figure import rates
from jmgtlab.views.rate_table import table
from jmgtlab.views.stills import picture, scene

__all__ = ["dispersion", "fit", "picture", "profile", "rates", "scene", "spectrum", "table", "waveform"]
