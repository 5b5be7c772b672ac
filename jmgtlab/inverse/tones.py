"""Turning a user's case into the steady one that is differentiated."""

from jmgtlab.case.model import Case, require_case
from jmgtlab.case.numerics import STEP_KEYS
from jmgtlab.case.schemes import OPTIONS, STEADY
from jmgtlab.errors import CaseError
from jmgtlab.solver.progress import Progress
from jmgtlab.solver.solve import solve


def as_steady(case: Case, purpose: str) -> Case:
    """Return the case with the steady scheme, or raise CaseError that says why the `purpose` cannot take it."""
    require_case(case)
    if not case.sources:
        raise CaseError(f"sources: {purpose} needs a steady tone, and this case has no source. Give it one.")
    for index, source in enumerate(case.sources):
        if source.duration:
            key = "cycles" if source.cycles else "waveform"
            raise CaseError(
                f"sources.{index}.{key}: {purpose} needs a steady tone, and this signal ends. Remove `{key}`, and "
                "state a frequency and a pressure."
            )
    of_stepping = [*STEP_KEYS, *(key for scheme in OPTIONS.values() for key in scheme.keys)]
    try:
        return case.replace(scheme=STEADY.name, **dict.fromkeys(of_stepping))
    except CaseError as error:
        cause = str(error).replace(', or step in time with scheme = "auto"', "")
        raise CaseError(f"{purpose} needs a steady tone, and this case is none. {cause}") from None


def steady_case(case: Case, purpose: str, progress: Progress = False) -> Case:
    """Return the case `as_steady`, with any correction made, and with the q and h that its accuracy needs."""
    case = as_steady(case, purpose)
    if any(source.correction for source in case.sources):
        from jmgtlab.solver.correction import corrected

        case = corrected(case, progress)
    return case if case.numerics.accuracy is None else solve(case, progress=progress).jmgt.case
