import pytest
from support import tube

import jmgtlab as jl

TIMES, PRESSURES = (0, 5e-7, 1e-6, 1.5e-6), (0, 1250.0, -2500.0, 0)
CLEAN = "time (us),pressure (kPa)\n0,0\n0.5,1.25\n1,-2.5\n1.5,0\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, **keys):
    path = tmp_path / "wave.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return tube(sources=[{"waveform": path, **keys}]).source.waveform


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        GERMAN.replace("us", "µs").encode("cp1252"),
        "sep=;\n" + GERMAN,
        "Range,0,4\n" + CLEAN.replace("0,0\n", "０,０\n"),
        "Hydrophone, 3 March\n\n" + CLEAN + ",\n\n",
        CLEAN.replace("time (us),pressure (kPa)", "Time [μs],PRESSURE [KPA]"),
        CLEAN.replace("time (us),pressure (kPa)", "t,p\nus,kPa"),
        CLEAN.replace("time (us),pressure (kPa)", "time_us,pressure_kPa"),
        '"time (us)","pressure (kPa)"\n"0","0"\n"0,5","1,25"\n"1","-2,5"\n"1,5","0"\n',
        "n,pressure (Pa),time (ns)\n1,0,0\n2,1250,500\n3,−2500,1000\n4,0,1500\n",
        "0 0\n5e-7   1250\n1E-06  -2500\n1.5e-6 0\n",
        'time (us),pressure (Pa)\n0,0\n0.5,"1,250.0"\n1,"-2,500.0"\n1.5,0\n',
    ],
)
def test_every_ordinary_form_gives_the_same_samples(tmp_path, content):
    waveform = read(tmp_path, content)
    assert (waveform.time, waveform.pressure) == (TIMES, PRESSURES)


def test_units_may_come_from_the_case(tmp_path):
    waveform = read(tmp_path, CLEAN.split("\n", 1)[1], time_unit="us", pressure_unit="kPa")
    assert (waveform.time, waveform.pressure) == (TIMES, PRESSURES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1.25", "n/a"), "line 3: 'n/a' is not a number"),
        (CLEAN.replace("0,0\n", "0,\n"), "line 2"),
        (CLEAN.replace("0,0\n", "NaN,0\n"), "line 2: 'NaN'"),
        (CLEAN.replace("0.5,", "#DIV/0!,"), "line 3: '#DIV/0!'"),
        (CLEAN + CLEAN, "line 6: a second table"),
        (CLEAN.replace("\n1,", "\n0.4,"), "line 4: time does not increase"),
        ("t;p\n0;0\n1;1,250\n2;2,500\n3;0\n", "line 3.*decimals or thousands"),
        (CLEAN.replace(".", ","), "semicolons"),
        (CLEAN.replace("kPa", "V"), "'V' is not the unit of a pressure.*pressure_unit"),
        ("0,1,2\n1,2,3\n2,3,4\n3,4,5\n", "3 columns"),
        ("", "no row holds two numbers"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(jl.CaseError, match=message):
        read(tmp_path, content)
