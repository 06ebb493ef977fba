"""Which tracks a person should look at, and in what order."""

from dataclasses import dataclass
from statistics import NormalDist

from sonarmix.season.ledger.entries import Entry, Fish

# The chance of a wrong count from which a track is called doubtful.
DOUBTFUL = 0.15
# A length is never taken to be surer than this, whatever the tracker says.
_LEAST_SD_MM = 35.0


@dataclass(frozen=True)
class Doubt:
    """Roughly the chance that the tracker's call is wrong, and the reasons that make it doubtful."""

    chance: float
    reasons: tuple[str, ...]


def in_queue(entry: Entry, fish: Fish) -> bool:
    return entry.in_count(fish) and (fish.verdict is not None or fish.call in ("counted", "short", "doubted"))


def doubt(fish: Fish, cut_offs_mm: tuple[float, ...]) -> Doubt:
    chances = {}
    if fish.confidence is not None and fish.call == "counted":
        chances["low confidence"] = 1 - fish.confidence
    elif fish.confidence is not None and fish.call == "doubted":
        chances["may be a salmon"] = fish.confidence
    if fish.call in ("counted", "short") and fish.sonar_mm is not None:
        length = NormalDist(0, max(fish.sonar_sd_mm or 0, _LEAST_SD_MM))
        chances |= {f"near {cut:g} mm": length.cdf(-abs(fish.sonar_mm - cut)) for cut in cut_offs_mm}
    elif fish.call == "counted":
        chances["not measured"] = 0.5
    # The tracker's confidence is also lowered by a length near the cut-off, which is the more telling reason.
    reasons = tuple(reason for reason, chance in reversed(chances.items()) if chance >= DOUBTFUL)
    return Doubt(max(chances.values(), default=0.0), reasons)
