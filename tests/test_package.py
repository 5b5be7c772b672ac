"""The package as users get it: built, installed outside the checkout, and run."""

import json
import re
import shutil
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
import yaml
from browser import Tab, chromium, served
from support import EXAMPLES, ONE_CORE, ROOT, distance, run, small_arc, wait_until

import jmgtlab as jl

# As a group these long tests start early, and do not run alone at the end.
pytestmark = pytest.mark.xdist_group("package")

UV = shutil.which("uv", path=Path(sys.executable).parent) or "uv"
CONDA_NAMES = {
    "fenics-dolfinx": "dolfinx-solver-real",
    "python-gmsh": "gmsh",
    "matplotlib-base": "matplotlib",
    "dask-core": "dask",
    "jupyter_client": "jupyter-client",
}
ONLY_FROM_CONDA = {"python", "pip", "c-compiler", "mpich", "petsc", "mathjax"}


def names(requirements):
    return {re.match(r"[\w-]+", requirement)[0] for requirement in requirements}


def test_conda_and_pip_list_the_same_dependencies():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for_pip = names(sum(project["optional-dependencies"].values(), project["dependencies"]))
    listed = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    for_conda = names(item for entry in listed for item in (entry["pip"] if isinstance(entry, dict) else [entry]))
    assert {CONDA_NAMES.get(name, name) for name in for_conda} - ONLY_FROM_CONDA == for_pip
    assert for_pip <= names(line for line in (ROOT / "requirements.txt").read_text().splitlines() if line[0] != "#")


def test_the_citation_names_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == jl.__version__


def succeed(*command, **options):
    done = run(*command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the working tree, so that uncommitted edits are tested too."""
    source = tmp_path_factory.mktemp("source")
    for name in succeed("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).exists():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, source / name)
    for command in ("init", "add .", "-c user.name=test -c user.email=test@example.org commit -m test"):
        succeed("git", *command.split(), cwd=source)
    for stray in ("lessons/Untitled.ipynb", "lessons/.ipynb_checkpoints/1_a.ipynb", "notebooks/output/1_tour.ipynb"):
        (source / stray).parent.mkdir(exist_ok=True)
        (source / stray).touch()
    return source


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    succeed(UV, "build", "--wheel", "--python", sys.executable, "-o", folder, source)
    (built,) = folder.glob("*.whl")
    return built


@pytest.mark.slow
def test_git_installs_what_the_wheel_holds(source, wheel, tmp_path):
    succeed(
        UV, "pip", "install", "--python", sys.executable, "--no-deps", "--target", tmp_path, f"git+{source.as_uri()}"
    )
    with zipfile.ZipFile(wheel) as archive:
        held = {name: archive.read(name) for name in archive.namelist() if not name.endswith("RECORD")}
    assert "jmgtlab/notebooks/1_tour.ipynb" in held
    assert [name for name, content in held.items() if (tmp_path / name).read_bytes() != content] == []


@pytest.mark.slow
def test_the_wheel_holds_the_notebooks_and_lessons_and_no_stray_file(wheel):
    with zipfile.ZipFile(wheel) as archive:
        held = {name for name in archive.namelist() if ".dist-info/" not in name}
    listed = succeed("git", "ls-files", "-co", "--exclude-standard", cwd=ROOT).splitlines()
    notebooks = {f"jmgtlab/{name}" for name in listed if re.fullmatch(r"(notebooks|lessons)/\d+_\w+\.ipynb", name)}
    assert {"jmgtlab/notebooks/15_design_and_imaging.ipynb", "jmgtlab/lessons/8_a_focused_beam.ipynb"} < notebooks
    assert held == notebooks | {name for name in listed if name.startswith("jmgtlab/") and (ROOT / name).exists()}


@pytest.mark.slow
def test_an_installed_copy_runs(wheel, tmp_path):
    succeed(UV, "venv", "--python", sys.executable, tmp_path / "env")
    succeed(UV, "pip", "install", "--python", tmp_path / "env", "-c", ROOT / "requirements.txt", wheel)
    jmgtlab = tmp_path / "env" / "bin" / "jmgtlab"
    elsewhere = {
        "cwd": tmp_path,
        "env": {"PATH": "/usr/bin:/bin", "PYTHONDONTWRITEBYTECODE": "", "OPENBLAS_NUM_THREADS": "1"} | ONE_CORE,
    }

    succeed(jmgtlab, "run", EXAMPLES / "plane_wave.toml", **elsewhere)
    assert float(jl.open(tmp_path / "plane_wave.nc").probe_u.max()) == pytest.approx(5e6, rel=0.01)

    succeed(jmgtlab, "lessons", **elsewhere)
    assert len(list((tmp_path / "jmgtlab_lessons").glob("*.ipynb"))) == 8

    small_arc(scheme="newmark", steps=32).save(tmp_path / "arc.toml")
    for case in (EXAMPLES / "plane_wave.toml", tmp_path / "arc.toml"):
        succeed(jmgtlab.with_name("mpiexec"), "-n", 2, jmgtlab, "run", case, "-o", "two.nc", **elsewhere)
        two = jl.open(tmp_path / "two.nc")
        assert two.attrs["ranks"] == 2
        assert distance(two.u_max.max(), jl.solve(jl.load_case(case)).u_max.max()) < 1e-8

    with served([jmgtlab, "dashboard", "--no-show"], **elsewhere) as (server, address), chromium() as browser:
        tab = Tab(browser, address, "?frequency=2e5&h=0.003")
        tab.says("status", "Solved")
        wait_until(tab.picture)
        assert tab.faults == []
        assert {c.laddr.ip for c in server.net_connections() if c.status == "LISTEN"} == {"127.0.0.1"}

    done = run(jmgtlab, "reproduce", "--quick", "-o", "out", timeout=900, **elsewhere)
    assert (done.returncode, done.stderr) == (0, "") and "Every check passed" in done.stdout, done.stdout
    assert (tmp_path / "out" / "report.html").read_text().count("data:image/png") == 10
    executed = [json.loads(notebook.read_text()) for notebook in (tmp_path / "out").glob("*.ipynb")]
    assert len(executed) == 6
    for notebook in executed:
        assert any(
            "image/png" in output.get("data", {}) for cell in notebook["cells"] for output in cell.get("outputs", [])
        )
    shutil.rmtree(tmp_path / "env")
