"""The chance that a fish reaches the minimum length."""

import numpy as np

from sonarmix.arrays import FloatArray

# The log odds that a length is over the minimum, for each SD by which it measures over. Errors have long tails.
LOG_ODDS_PER_SD = np.pi / np.sqrt(3)
# Fish that are under the minimum by more than this say nothing of those near it.
NEAR_MM = 300.0
# Before a recording says otherwise, this many fish are expected on each side of the minimum.
EXPECTED = 1.0
MOST_COMPANY = 15.0
# Until salmon show themselves, fish are taken to grow rarer by a factor of e over this much length.
THINNING_MM = 250.0


def long_enough(spare_mm: FloatArray, sd_mm: FloatArray, passed: FloatArray) -> FloatArray:
    """`spare_mm` is each length less the minimum, and `passed` the chance that the track is a fish that crossed.

    Where the other fish are all grayling, one that measures just over the minimum is probably a grayling too.
    And small fish are so much commoner that a very unsure length is more likely too long than too short.
    """
    evidence = np.clip(LOG_ODDS_PER_SD * spare_mm / sd_mm, -30, 30)
    over = 1 / (1 + np.exp(-evidence))
    longer, shorter = (
        EXPECTED + share.sum() - share for share in (passed * over, passed * (1 - over) * (spare_mm > -NEAR_MM))
    )
    thinning = np.minimum(LOG_ODDS_PER_SD * sd_mm / (THINNING_MM * longer), 30)
    return 1 / (1 + np.exp(thinning - evidence) * np.clip(shorter / longer, 1 / MOST_COMPANY, MOST_COMPANY))
