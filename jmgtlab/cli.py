"""The `jmgtlab` command. Each command imports what it needs, so that `--help` is quick."""

import atexit
import gc
import inspect
import logging
import os
import shlex
import sys
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from jmgtlab.errors import CaseError, Interrupted, JmgtlabError, JmgtlabWarning
from jmgtlab.system.environment import missing_libraries_named
from jmgtlab.system.machine import is_first_rank
from jmgtlab.version import __version__

# Keyword arguments from the command line, which the function that takes them checks.
type _Arguments = dict[str, Any]

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jmgtlab {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Nonlinear ultrasound in relaxing media: the JMGT equation by discontinuous Galerkin."""


def _setting(text: str) -> tuple[str, object]:
    """Return the key and the value of KEY=VALUE. The value is read as TOML if it can be, and is otherwise text."""
    key, equals, value = text.partition("=")
    if not equals:
        raise CaseError(f"--set {text}: write it as KEY=VALUE, such as --set tau=1us.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), value.strip()


def _arguments_of(function: Callable, flag: str, settings: list[str], taken: set[str]) -> _Arguments:
    """Return a function's keyword arguments from KEY=VALUE settings. KEY.PART=VALUE is an entry of a mapping."""
    from jmgtlab.syntax.text import suggestion

    arguments: _Arguments = {}
    known = inspect.signature(function).parameters.keys() - taken
    for key, value in map(_setting, settings):
        name, _, part = key.partition(".")
        if name not in known:
            raise CaseError(f"{flag}: unknown key '{name}'. {suggestion(name, sorted(known))}")
        if name in arguments and bool(part) != isinstance(arguments[name], dict):
            raise CaseError(f"{flag} {name}: give it once for all, or for each by itself.")
        arguments[name] = arguments.get(name, {}) | {part: value} if part else value
    return arguments


def _not_an_input(output: Path, *inputs: Path) -> Path:
    if output.resolve() in [each.resolve() for each in inputs]:
        raise CaseError(f"The result would overwrite its own input, {output}. Choose another name with -o.")
    return output


@app.command()
def run(
    case_file: Annotated[Path, typer.Argument(metavar="CASE.toml", show_default=False)],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the result to this file. [default: CASE.nc, here]")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as tau=1us. You may repeat it."),
    ] = None,
    checkpoint_every: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="Save a checkpoint this often, in wall time.")
    ] = 120,
) -> None:
    """Solve a case file. After a kill or Ctrl-C, the same command goes on from its checkpoint."""
    # Importing makes many objects and no garbage: looking for some would take a fifth of a small run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    import jmgtlab as jl
    from jmgtlab.case.printing import units_of
    from jmgtlab.results.acoustics import measures
    from jmgtlab.results.wording import steady_state
    from jmgtlab.syntax.units import pretty

    case = jl.load_case(case_file).replace(**dict(map(_setting, settings or [])))
    inputs = case_file, Path(getattr(case.geometry, "path", case_file))
    output = _not_an_input(output or Path(f"{case_file.stem}.nc"), *inputs)
    # A batch job has no bars, and should still show how far it has got.
    logger = logging.getLogger("jmgtlab")
    logger.setLevel(logging.INFO)
    logger.addHandler(logging.StreamHandler(sys.stdout))
    try:
        result = jl.solve(case, output=output, checkpoint_every=checkpoint_every)
    except Interrupted as stop:
        if is_first_rank():
            print(stop, file=sys.stderr)
        raise typer.Exit(130) from None
    if is_first_rank():
        facts = result.attrs
        work = facts["scheme"]
        if "dt" in facts:
            with units_of(case):
                work = f"{facts['steps']} {work} steps of {pretty(facts['dt'], 's')}"
        elif "harmonics_carried" in facts:
            work = steady_state(facts["harmonics_carried"])
        work += f", resumed from step {facts['resumed_from_step']}" if facts.get("resumed_from_step") else ""
        seconds = facts.get("setup_seconds", 0) + facts.get("stepping_seconds", 0)
        print(f"Wrote {output}: {facts['unknowns']:,} unknowns, {work}, {seconds:.1f} s.")
        if float(abs(result["u_max"]).max()) > 0:
            print(measures.as_text(result.jmgt.summary()))
        if "estimated_error" in facts:
            print(f"Estimated error: {100 * facts['estimated_error']:.2g} % ({100 * facts['accuracy']:g} % asked).")
            for line in facts.get("uncounted", "").splitlines():
                print(f"Not counted: {line}.")
        if not facts["guards"]:
            print("The guards were off.")
        for line in facts["adjustments"].splitlines():
            print(line)
        if "shocks" in facts:
            print(facts["shocks"])


@app.command()
def verify(result_file: Annotated[Path, typer.Argument(metavar="RESULT.nc", show_default=False)]) -> None:
    """Estimate a result's errors from a finer run."""
    import jmgtlab as jl
    from jmgtlab.syntax.units import pretty

    errors = jl.verify(jl.open(result_file))
    if is_first_rank():
        print(f"{'':18}{'this run':>14}{'finer run':>14}{'error':>10}")
        for row in errors:
            unit = row["unit"].item()
            values = "".join(f"{pretty(float(row[name]), unit, 4):>14}" for name in ("value", "check"))
            note = "" if row["counted"] else "  (not counted)"
            print(f"{row['quantity'].item():18}{values}{100 * float(row):>8.2f} %{note}")
        print(errors.verdict)


@app.command()
def heat(
    result_file: Annotated[Path, typer.Argument(metavar="RESULT.nc", show_default=False)],
    on: Annotated[list[str], typer.Option(metavar="TIME", help="Heat for this long. Repeat it for a sequence.")],
    off: Annotated[
        list[str] | None,
        typer.Option(metavar="TIME", help="Then cool for this long. Give it once, or once for each --on."),
    ] = None,
    duty_cycle: Annotated[
        str | None,
        typer.Option(metavar="SHARE", help="Send sound for this share of the time, such as 0.1 or 10%. [default: 1]"),
    ] = None,
    repeat: Annotated[int, typer.Option(min=1, help="Run the sequence this many times.")] = 1,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Set any other argument of jl.heat, such as perfusion=0 or conductivity.fat=0.2.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write the result to this file. [default: RESULT_heat.nc, here]"),
    ] = None,
) -> None:
    """Heat tissue with a result's heat source: the temperature, the dose and the lesion."""
    import jmgtlab as jl
    from jmgtlab.results import thermal_measures
    from jmgtlab.system.files import check_writable

    output = _not_an_input(output or Path(f"{result_file.stem}_heat.nc"), result_file)
    check_writable(output)
    if len(pauses := off or ["0"]) not in (1, len(on)):
        raise CaseError("--off: give it once, or once for each --on.")
    arguments: _Arguments = {"duty_cycle": duty_cycle, "repeat": repeat}
    arguments |= _arguments_of(jl.heat, "--set", settings or [], {"dataset", "on", "off", "exposures"})
    exposures = [{"on": time, "off": pauses[index % len(pauses)]} for index, time in enumerate(on)]
    hot = jl.heat(jl.open(result_file), exposures=exposures, **arguments)
    if is_first_rank():
        jl.save(hot, output)
        print(f"Wrote {output}.\n{thermal_measures.as_text(hot.jmgt.summary())}")


@app.command()
def fit(
    case_file: Annotated[Path, typer.Argument(metavar="CASE.toml", show_default=False)],
    data_files: Annotated[list[Path], typer.Argument(metavar="DATA.csv…", show_default=False)],
    vary: Annotated[
        list[str],
        typer.Option(metavar="KEY=LOW:HIGH", help="Fit a key within bounds, such as tau=0:100ns. You may repeat it."),
    ],
    at: Annotated[
        list[str] | None, typer.Option(metavar="X[,Y[,Z]]", help="Say where a file was measured, once for each file.")
    ] = None,
    reading: Annotated[
        list[str] | None,
        typer.Option(
            "--read", metavar="KEY=VALUE", help="Set an argument of jl.read_measurement, such as channel=CH2."
        ),
    ] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the case.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="Write the result here, with the fitted case and a picture. [default: CASE_fit.nc]"
        ),
    ] = None,
) -> None:
    """Fit keys of a case to measured traces or scans."""
    import jmgtlab as jl
    from jmgtlab.fitting.report import in_words
    from jmgtlab.fitting.targets import from_file
    from jmgtlab.system.files import atomic, check_writable

    case = jl.load_case(case_file).replace(**dict(map(_setting, settings or [])))
    output = output or Path(f"{case_file.stem}_fit.nc")
    paths = output, output.with_suffix(".toml"), output.with_suffix(".png")
    if len(set(paths)) < len(paths):
        raise CaseError(f"-o: the case and the picture take the suffixes .toml and .png. Write {output.stem}.nc.")
    for path in paths:
        check_writable(_not_an_input(path, case_file, *data_files))
    if at and len(at) != len(data_files):
        raise CaseError("--at: give it once for each file, or leave the positions to the case's probes.")
    options = _arguments_of(jl.read_measurement, "--read", reading or [], {"path", "at"})
    measured = []
    for index, path in enumerate(data_files):
        if at or options:
            measured.append(jl.read_measurement(path, at=at[index].split(",") if at else None, **options))
        else:
            measured.append(from_file(path, case))
        if "read_as" in measured[-1].attrs:
            print(f"{path.name}: {measured[-1].read_as}", flush=True)
    bounds = {key.strip(): ends.split(":") for key, _, ends in (text.partition("=") for text in vary)}
    result = jl.fit(case, measured, bounds)
    jl.save(result, output)
    result.jmgt.case.save(paths[1])
    os.environ["MPLBACKEND"] = "agg"
    with atomic(paths[2]) as draft:
        jl.views.fit(result).savefig(draft, format="png", dpi=130)
    print(*(in_words(result.sel(key=key)) for key in bounds), sep="\n")
    print(f"Misfit {100 * result.misfit:.2g} %, after {result.runs} runs. Wrote {', '.join(map(str, paths))}.")


@app.command()
def dashboard(
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Listen on this port. [default: 5006, or any free port]")
    ] = None,
    show: Annotated[bool, typer.Option(help="Open a browser.")] = True,
    address: Annotated[
        str, typer.Option(help="Listen on this address. Anyone who reaches it can start runs.")
    ] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME[:PORT]", help="Answer to this host name too. You may repeat it.")
    ] = None,
) -> None:
    """Serve the focused-ultrasound lab."""
    from jmgtlab.app.server import serve

    serve(address, port, show, allow_host or [])


@app.command()
def lessons(
    folder: Annotated[Path, typer.Argument(help="Copy them into this folder.")] = Path("jmgtlab_lessons"),
) -> None:
    """Copy the lessons, which are Jupyter notebooks, into a folder. A lesson that is there already stays as it is."""
    from jmgtlab.reproduce.lessons import copy_lessons

    folder = folder.expanduser()
    copied, kept = copy_lessons(folder)
    print(f"Copied {len(copied)} of {len(copied + kept)} lessons into {folder}.")
    if kept:
        print("The others were there already, and stay as they are. For a fresh copy of one, rename yours first.")
    print("Their links to the manual and to the longer notebooks work only inside a clone of the repository.")
    print(f"Open them with: jupyter lab {shlex.quote(str(folder))}   (in a clone, ./lab jupyter replaces jupyter lab)")


@app.command()
def reproduce(
    output: Annotated[Path, typer.Option("--output", "-o", help="Write the report into this folder.")] = Path(
        "reproduction"
    ),
    quick: Annotated[bool, typer.Option("--quick", help="Run the notebooks on fewer and coarser meshes.")] = False,
    only: Annotated[
        list[int] | None, typer.Option(min=1, help="Run the notebook of this number. You may repeat it.")
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="Add the long validations beyond the paper.")] = False,
) -> None:
    """Repeat the paper's experiments and the validation, and write report.html. The command fails if a check does."""
    from jmgtlab.reproduce.notebooks import reproduce

    if not reproduce(output, quick, only or [], everything):
        raise typer.Exit(1)


def main() -> None:
    plain_warning = warnings.showwarning

    def show_warning(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if not issubclass(category, JmgtlabWarning):
            plain_warning(message, category, *where)
        elif is_first_rank():
            print(f"Warning: {message}", file=sys.stderr)

    warnings.showwarning = show_warning  # type: ignore[assignment]
    try:
        with missing_libraries_named():
            app()
    except JmgtlabError as error:
        if is_first_rank():
            print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
