"""Named tissues: IT'IS database V4.1, as tabulated in the OptimUS package.

Attenuation is a (f/MHz)^y Np/m. One (b, τ) fits that law near one frequency only, and we know no
source for τ in tissue, so a tissue never sets τ.
"""

from typing import NamedTuple

SOURCE = "IT'IS database V4.1, as tabulated in the OptimUS package"


class Tissue(NamedTuple):
    c: float
    rho: float
    B_over_A: float
    a: float
    y: float

    def attenuation(self, frequency: float) -> float:
        return self.a * (frequency / 1e6) ** self.y


TISSUES = {
    "water": Tissue(1482.3, 994.04, 4.96, 0.0253, 2),
    "blood": Tissue(1578.2, 1049.75, 6.11, 2.3676, 1.0498),
    "brain": Tissue(1546.3, 1045.5, 6.72, 6.8032, 1.3),
    "fat": Tissue(1440.2, 911, 10.07, 4.3578, 1.0861),
    "kidney": Tissue(1554.3, 1066.25, 7.44, 2.8067, 1.022),
    "liver": Tissue(1585.7, 1078.75, 7.28, 6.915, 1),
    "muscle": Tissue(1588.4, 1090.4, 7.17, 7.1088, 1.0827),
}
