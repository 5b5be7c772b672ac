"""Everything jmgtlab raises or warns of on purpose. Each message names a cause and a mend."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


class JmgtlabError(Exception):
    """The base class of jmgtlab's errors."""


class CaseError(JmgtlabError, ValueError):
    """The case, or a file that it names, cannot be run as stated."""


class NoSteadyState(CaseError):
    """The steady scheme found no converged field. Stepping in time may still solve the case."""


class ResultError(JmgtlabError, ValueError):
    """A result cannot be written, read or evaluated as asked."""


class SetupError(JmgtlabError, RuntimeError):
    """Something that jmgtlab needs is missing from this machine."""


class BlowUpError(JmgtlabError, ArithmeticError):
    """The solution left the model's range, or the scheme was unstable. `partial` holds the steps before that."""

    partial: xr.Dataset | None = None

    @property
    def reason(self) -> str:
        """The error's message, without its remark on where the partial result is."""
        return str(self) if self.partial is None else self.partial.attrs["stop_reason"]


class Interrupted(KeyboardInterrupt):
    """A run was stopped by a signal. `partial` holds the steps before that."""

    partial: xr.Dataset | None = None


class JmgtlabWarning(UserWarning):
    """The base class of jmgtlab's warnings."""


class ResolutionWarning(JmgtlabWarning):
    """The mesh or the step is too coarse for the wave."""
