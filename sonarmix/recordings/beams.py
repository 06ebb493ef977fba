"""Where each beam points.

The lenses space their beams unevenly: taking them as even would make a fish a sixth too short in mid-field.
"""

from functools import cache

import numpy as np
from numpy.polynomial.polynomial import polyval

from sonarmix.arrays import FloatArray

# By (beams, telephoto lens): the centre's angle as a polynomial in u, which runs from -1 at stored column 0 to 1 at the
# last. Fitted to the beam tables in Sound Metrics' ARIS File SDK (MIT licence), which they match within 0.01 degrees.
_ARIS = {
    (48, False): (0.0, 16.0901, 0.0, -3.3308, 0.0, 0.8195),
    (96, False): (-0.0011, 16.3222, 0.1014, -3.2622, -0.0375, 0.7569),
    (64, False): (0.0, 15.0083, 0.0, -0.0585, 0.0, -0.0609),
    (128, False): (0.0003, 15.1319, 0.001, -0.0648, 0.0029, -0.0537),
    (48, True): (0.0, 7.5101, 0.0, -0.1277, 0.0, -0.0445),
    (96, True): (0.0, 7.5912, 0.0, -0.1249, 0.0, -0.0488),
}
# The column of a left-to-right picture as a cubic in degrees to the right: the lens curve in nilsolav/ARISreader.
_DIDSON = {
    48: np.array([24.0976, 1.3351, -0.0036, 0.0015]),
    96: 1.012 * np.array([48.04, 2.6829, -0.0055, 0.0030]),
}


def has_aris_table(beams: int, large_lens: bool) -> bool:
    """Return whether the vendor gives beam angles for this number of beams and lens."""
    return (beams, large_lens) in _ARIS


@cache
def aris_angles_deg(beams: int, large_lens: bool) -> FloatArray:
    """Return beam centres by stored column, positive to the right. A lens with no table halves the field."""
    if not has_aris_table(beams, large_lens):
        return aris_angles_deg(beams, False) / 2
    return -polyval(np.linspace(-1, 1, beams), _ARIS[beams, large_lens])


@cache
def didson_angles_deg(beams: int, large_lens: bool) -> FloatArray:
    """Return beam centres by stored column, positive to the right. The large lens is taken to halve the field."""
    degrees = np.linspace(-16, 16, 3201)
    centres = np.interp(np.arange(beams)[::-1], polyval(degrees, _DIDSON[beams]), degrees)
    return centres / 2 if large_lens else centres


def mean_spacing_deg(angles_deg: FloatArray) -> float:
    """Return the mean angle between neighbouring beams."""
    return float(abs(angles_deg[-1] - angles_deg[0]) / (len(angles_deg) - 1))
