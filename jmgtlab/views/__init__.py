"""Pictures of a result: a dataset goes in, and a PyVista or HoloViews object comes out."""

from jmgtlab.views.curves import dispersion, profile, spectrum, waveform
from jmgtlab.views.fits import fit
from jmgtlab.views.stills import picture, scene

__all__ = ["dispersion", "fit", "picture", "profile", "scene", "spectrum", "waveform"]
