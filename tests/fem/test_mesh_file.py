import numpy as np
import pytest
from support import SCHEMES, distance

import jmgtlab as jl
from jmgtlab.meshing.gmsh_session import gmsh_model


def write_mesh(path, order=1, groups=True, overlap=False, fused=True, **options):
    """A duct of 12 × 1 mm, in mm: "water", then "bone" from x = 6, with an "inlet" and "walls"."""
    options = {f"Mesh.{name}": value for name, value in ({"MeshSizeMax": 0.5, "MshFileVersion": 4.1} | options).items()}
    with gmsh_model(options) as gmsh:
        occ, model = gmsh.model.occ, gmsh.model
        halves = [(2, occ.addRectangle(x, 0, 0, 6, 1)) for x in (0, 6)]
        if fused:
            occ.fragment(halves[:1], halves[1:])
        occ.synchronize()

        def lines(x0, y0, x1, y1):
            return [tag for _, tag in model.getEntitiesInBoundingBox(x0 - 0.1, y0 - 0.1, -1, x1 + 0.1, y1 + 0.1, 1, 1)]

        if groups:
            model.addPhysicalGroup(2, [1, 2] if overlap else [1], 1, "water")
            model.addPhysicalGroup(2, [2], 2, "bone")
            model.addPhysicalGroup(1, lines(0, 0, 0, 1), 11, "inlet")
            model.addPhysicalGroup(1, lines(0, 0, 12, 0) + lines(0, 1, 12, 1), 12, "walls")
        model.mesh.generate(2)
        model.mesh.setOrder(order)
        gmsh.write(str(path))
    return path


def duct(path, **changes):
    return jl.Case(
        geometry={"shape": "file", "path": path, "unit": "mm"},
        boundaries={"rigid": "walls"},
        medium={"c": 1500},
        regions=[{"group": "bone", "c": 2800, "rho": 1850}],
        source={"boundary": "inlet", "frequency": "1 MHz", "pressure": 1e5, "cycles": 3, "ramp_cycles": 1},
        numerics={"q": 4, "t_end": "9 us"},
        record={"probes": [[0.009, 0.0005]], "snapshots": 0},
    ).replace(**changes)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return write_mesh(tmp_path_factory.mktemp("mesh") / "duct.msh")


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_regions_and_boundaries_by_name(clean, scheme):
    transmitted = jl.solve(duct(clean, scheme=scheme, steps=1500)).probe_u
    assert float(transmitted.max()) == pytest.approx(1e5 * 2 * 5.18 / (5.18 + 1.5), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "saving",
    [
        {"Binary": 1},
        {"MshFileVersion": 2.2},
        {"MshFileVersion": 2.2, "Binary": 1},
        {"MshFileVersion": 2.2, "overlap": True},
        {"SaveAll": 1},
        {"order": 2},
    ],
    ids=str,
)
def test_every_way_of_saving_gives_the_same_run(clean, saving, tmp_path):
    other = write_mesh(tmp_path / "duct.msh", **saving)
    assert distance(jl.solve(duct(other, steps=1500)).probe_u, jl.solve(duct(clean, steps=1500)).probe_u) < 1e-9


def test_receivers_in_a_mesh_file(clean):
    case = duct(clean)
    strip = {"shape": "disc", "aperture": "0.1 mm", "position": case.record.probes[0]}
    run = jl.solve(case.replace(receivers=[{"transducer": strip}, {"source": 0}]))
    assert abs(run.received[:, 0] - run.probe_u[:, 0]).max() < 0.01 * run.probe_u.max()
    assert run.received[:, 1].max() > 0.9 * case.source.pressure


def test_groups_by_number_and_windows_line_ends(clean, tmp_path):
    (tmp_path / "duct.MSH").write_bytes(b"\xef\xbb\xbf" + clean.read_bytes().replace(b"\n", b"\r\n"))
    numbered = duct(tmp_path / "duct.MSH", boundary=11, boundaries={"rigid": [12]}, **{"regions.0.group": 2})
    np.testing.assert_array_equal(jl.solve(numbered).probe_u, jl.solve(duct(clean)).probe_u)


@pytest.mark.parametrize(
    ("saving", "changes", "message"),
    [
        ({}, {"unit": None}, 'unit = "mm"'),
        ({}, {"boundary": "inelt"}, "no physical group 'inelt'.*Did you mean 'inlet'"),
        ({}, {"probes": [[0.02, 0]]}, "outside the domain"),
        ({"groups": False}, {}, "no physical groups"),
        ({"MshFileVersion": 2.2, "SaveAll": 1}, {}, "MSH 2.2 loses them under SaveAll"),
        ({"overlap": True}, {"regions": [{"group": "water"}, {"group": "bone"}]}, "'water'.*'bone'.*overlap"),
        ({"RecombineAll": 1}, {}, "quadrilateral cells"),
        ({"fused": False}, {}, "share no nodes"),
    ],
)
def test_a_doubtful_mesh_names_its_fault(saving, changes, message, tmp_path):
    with pytest.raises(jl.CaseError, match=message):
        jl.solve(duct(write_mesh(tmp_path / "duct.msh", **saving), **changes))


def test_scripts_and_broken_files_are_not_run(clean, tmp_path):
    script = f'Printf("ran") > "{tmp_path / "ran"}";\n'
    (tmp_path / "script.msh").write_text(script)
    (tmp_path / "short.msh").write_bytes(clean.read_bytes()[:3000])
    (tmp_path / "good.msh").write_bytes(clean.read_bytes() + b"\n")
    (tmp_path / "good.msh.opt").write_text(script)
    for name, message in (("script", "not a gmsh mesh"), ("short", "cut short"), ("absent", "cannot read")):
        with pytest.raises(jl.CaseError, match=message):
            jl.solve(duct(tmp_path / f"{name}.msh"))
    jl.solve(duct(tmp_path / "good.msh", t_end="1 us"))
    assert not (tmp_path / "ran").exists()


def test_a_mesh_files_layer_is_no_part_of_its_result(clean):
    run = jl.solve(duct(clean, regions=[], absorbing_layer="5 mm"))
    assert run.jmgt.sample([[0.0068, 0.0005], [0.0072, 0.0005]], "u_max").isnull().values.tolist() == [False, True]


def test_an_absorbing_layer_lies_inside_a_mesh_file(clean):
    probe = jl.solve(
        duct(clean, regions=[], absorbing_layer="5 mm", probes=[[0.0115, 0.0005], [0.005, 0.0005]], t_end="12 us")
    ).probe_u
    # σ rises as the square of the depth, to 5c/L, so the wave falls by exp(−5/3 (depth/L)³).
    assert float(probe[:, 0].max() / probe[:, 1].max()) == pytest.approx(np.exp(-5 / 3 * 0.9**3), rel=0.1)
