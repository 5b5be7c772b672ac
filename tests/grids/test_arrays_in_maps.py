"""A transducer's elements send their stated pressure in the medium that a map has under them."""

import pytest

import jmgtlab as jl


@pytest.mark.parametrize("key", ["c", "rho"])
@pytest.mark.parametrize("numerics", [{"scheme": "steady"}, {"t_end": "9 us"}], ids=["steady", "stepped"])
def test_elements_send_their_pressure_whatever_the_map_holds_elsewhere(key, numerics):
    """The medium is even up to 12 mm, from where no echo is back in time. Its slope reflects little."""
    stated = {"c": 1500, "rho": 1000}
    case = jl.Case(
        geometry={"shape": "grid", "lower": ["-3 mm", 0], "upper": ["30 mm", "1 mm"]},
        boundaries={"rigid": ["ymin", "ymax"]},
        medium=stated | {key: f"{stated[key]}*(1.25 + 0.25*tanh((x - 0.018)/0.003))"},
        source={
            "transducer": {"shape": "rectangle", "width": "1 mm", "position": [0, "0.5 mm"]},
            **{"elements": 2, "frequency": "1 MHz", "pressure": "100 kPa", "ramp_cycles": 2},
        },
        numerics={"q": 5, "h": "0.5 mm", **numerics},
        record={"probes": [["3 mm", "0.3 mm"]]},
    )
    assert float(jl.solve(case).probe_u.max()) == pytest.approx(1e5, rel=0.01)
