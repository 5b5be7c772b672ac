"""panel serve --address 127.0.0.1 dashboards/focused_ultrasound.py"""

import jmgtlab as jl

jl.dashboard().servable(title="jmgtlab: focused ultrasound")
