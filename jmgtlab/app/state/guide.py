"""The words with which the page explains its presets, its controls and its readouts."""

from typing import NamedTuple


class Introduction(NamedTuple):
    """What a preset shows, and a thing to try. A preset that opens with a warning says why in its `sentence`."""

    sentence: str
    try_this: str


PRESETS = {
    "tone": Introduction(
        "A 1 MHz bowl focuses 80 W in water, so strongly that crests grow sharp and troughs flat.",
        "Pin the run, then slide k to 0: p+ falls, and the harmonics go.",
    ),
    "focus": Introduction(
        "The same bowl as the wall of a mesh of triangles, with the wave followed from its start.",
        "Press Mesh to see the cells, which are finer around the focus.",
    ),
    "therapy": Introduction(
        "A bowl sends 60 W through fat into liver, and burns a lesion at its focus in half a second.",
        "Choose the view Temperature, then drag the focus nearer.",
    ),
    "skull": Introduction(
        "A 0.5 MHz bowl meets 6.5 mm of flat skull, which sends much of the wave back and absorbs more.",
        "Choose the view Heating: the bone takes far more than the brain.",
    ),
    "array": Introduction(
        "16 elements on a line fire one after another, so that their waves meet at one point in liver.",
        "Drag the focus, and watch the wave fronts turn to meet there.",
    ),
    "head": Introduction(
        "An array focuses through a synthetic skull, whose uneven bone puts the elements out of step.",
        "Switch on aberration correction: p+ rises.",
    ),
    "quick": Introduction(
        "The paper's arc focuses 0.5 MHz into two nonlinear layers. This quick mesh is too coarse for the harmonics, "
        "which is why the page warns.",
        "Raise τ until ωτ passes 1, and the wave fades.",
    ),
    "resolved": Introduction(
        "The paper's experiment, on a mesh that is within 2 % of a converged run.",
        "Choose the view Difference from Westervelt: it halves when τ does.",
    ),
    "paper": Introduction(
        "The paper's own scheme and finest mesh. They are too coarse for this wave, which is why the page warns.",
        "Pin the run, then choose the resolved arc.",
    ),
    "bowl": Introduction(
        "A 40 mm bowl in water at a low amplitude: a nearly linear beam, which peaks a little short of its centre.",
        "Narrow the aperture, and the focus grows long and wide.",
    ),
    "tissue": Introduction(
        "A 40 mm bowl focuses through 10 mm of fat into liver, which absorb and bend its beam.",
        "Drag a layer's edge, or send a burst of 3 cycles.",
    ),
}

_LAYER_TIPS = {
    "tissue": "What this layer is made of. With none, it is the medium around it.",
    "k": "This layer's k, before the factor above. Real tissue has k < 0; the paper takes k > 0.",
    "start": "Where this layer begins along x. Its edge can also be dragged on the picture.",
    "end": "Where this layer ends along x. Its edge can also be dragged on the picture.",
}
CONTROL_TIPS = {
    "preset": "A case to start from. Choose it again to undo all changes.",
    "tau": "The relaxation time. At 0 the equation is Westervelt's; it matters once ωτ nears 1. b stays as it is.",
    "k_scale": "A factor on the nonlinearity k of every medium. It steepens the wave, and makes harmonics.",
    "b": "The medium's sound diffusivity: a loss that grows as frequency². It adds to a tissue's power law. "
    "A layer with a tissue keeps its own loss.",
    "q": "The degree of the polynomial in each cell. Raising it buys accuracy more cheaply than smaller cells do.",
    "h": "The size of a cell. Halving it takes about 8 times as long in 2D, and 16 times in 3D.",
    "steady_tolerance": "The steady state leaves out the harmonics that together hold under this share of the peak.",
    "t_end": "How long the wave is followed. It grows by itself for a burst, a farther focus or a slower ramp.",
    "scheme": "How time is stepped. Explicit is quick; Newmark is the paper's, and implicit.",
    "from_start": "On, the wave is stepped through time from silence. Off, the tone's steady state is solved directly, "
    "and one period plays in a loop. That is instant on a grid, and takes seconds on a mesh.",
    "frequency": "Of the source. A higher one focuses more tightly, is absorbed sooner, and needs a finer mesh.",
    "power": "The acoustic power that the source would send into open water or tissue. In the plane it is per metre.",
    "pressure": "The pressure amplitude at the source's face.",
    "normal_gradient": "The pressure's gradient at the source's face, which is how the paper drives it.",
    "cycles": "Send so many cycles and stop, in place of a steady tone.",
    "aperture": "The width of the source. A wider one focuses more tightly.",
    "angle": "The direction of the focus, from the x axis. The focus can also be dragged on the picture.",
    "focal_length": "From the source to where it aims: a bowl's centre of curvature, or an array's focus. "
    "The peak falls a little short of it.",
    "correction": "Each element first listens to a source at the focus, then sends with the opposite phase. "
    "It costs a second run.",
    "heating": "How long the sound heats, for the views Temperature and Dose and lesion. It then cools as long.",
    **{f"{name}{number}": tip for name, tip in _LAYER_TIPS.items() for number in (1, 2)},
    "wave_medium": "Each medium has its own frequency, and an amplitude that shocks a third of the way along.",
    "wave_tau": "The relaxation time. It filters the source and the harmonics once ωτ nears 1.",
    "wave_k_scale": "A factor on the medium's nonlinearity. Below 0, troughs outrun crests.",
    "wave_b": "The sound diffusivity: a loss that grows as frequency². It adds to liver's power law.",
    "wave_distance": "Where the waveform is taken. σ is that distance over the one at which a shock forms.",
    "study_tau": "The relaxation time, without units. The order of convergence should not depend on it.",
    "study_k": "The nonlinearity, without units, and with the paper's sign.",
    "study_penalty": "χ, the weight on jumps between cells. Too little is unstable, and much is stiff.",
    "limit_of": "The case that is solved for each τ.",
    "modes_tau": "The relaxation time, without units. It adds the third root, which lies near −1/τ.",
    "modes_b": "The diffusivity, without units. Its sign alone decides whether the modes decay or grow.",
    "modes_mode": "The mode sin mπx that is marked in orange, and followed in time.",
    "modes_q": "The degree of the polynomial in each cell. At a low one the higher modes leave their rings.",
    "modes_n": "The number of cells. With few of them the higher modes leave their rings.",
    "jumps_q": "The degree of the polynomial in each cell.",
    "jumps_n": "The number of cells, each of size h. Smaller cells have smaller jumps.",
    "jumps_penalty": "The weight χ/h on each jump. Too little is unstable, and much makes the solution continuous.",
    "jumps_time": "The moment that is shown. The string's period is 2, and it starts with no jumps.",
    "sensitivity_harmonic": "The harmonic whose amplitude is measured at the marked point.",
    "sensitivity_to": "The property of the medium that is changed.",
}
FIGURE_TIPS = {
    "p+": "The highest pressure in the focus. A tone's switch-on is left out.",
    "p−": "The lowest pressure in the focus. A tone's switch-on is left out.",
    "Focus at x": "Where the beam is strongest, away from the source.",
    "−6 dB length": "Along the beam, between the points at half the focal amplitude. Open-ended: it meets a side.",
    "−6 dB width": "Across the beam, between the points at half the focal amplitude. Open-ended: it meets a side.",
    "MI": "The mechanical index, a guide to cavitation: |p−| in MPa over the root of the frequency in MHz, in situ.",
    "Net power": "What the source sends while it is on, less any echo that it takes back.",
    "Peak": "The highest value of the field in view, at its focus.",
    "Power lost": "What the whole domain takes from the wave, as heat.",
    "Hottest": "The highest temperature anywhere, at any time.",
    "at x": "Where that is, along the axis.",
    "Largest dose": "CEM43: the time at 43 °C that would do the same harm.",
    "Lesion length": "Of the part whose dose kills tissue, along the beam.",
    "Lesion width": "Of the part whose dose kills tissue, across the beam.",
    "Lesion size": "The volume whose dose kills tissue; in the plane, the area.",
    "Largest difference": "Between the two pressures, anywhere, in any frame.",
    "Share of p+": "The largest difference over this run's p+. A mere delay makes it large, though the peaks hold.",
    "Change of p+": "This run's p+, less the other run's.",
    "Change of p−": "This run's p−, less the other run's.",
    "Focus moved": "This run's focus, less the other run's, along x.",
    "Amplitude at the point": "The chosen harmonic's amplitude at the marked point, in the steady state.",
    "A rise everywhere of": "The rise of the chosen property for which the map is drawn.",
    "changes it by": "The map's integral over the domain. It is a derivative, so it holds for small rises only.",
    "or by": "That change as a share of the amplitude.",
    "Unknowns": "How many numbers describe the pressure at one moment.",
    "Points / λ": "Nodes to a wavelength, in the slowest medium. Harmonics need more.",
    "Time": "A forecast of how long the solver takes.",
    "Memory": "A forecast of the memory that the solver needs.",
}
