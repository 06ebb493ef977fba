"""Log odds for each cue of `classify`, from a logistic regression on simulated tracks."""

WEIGHTS = {
    "faint": {
        "base": 7.7,
        "clarity": -7.4,
        "presence": -4.8,
        "sightings": -5.0,
        "loose ends": 1.5,
        "restless": 1.3,
        "jitter": 0.5,
    },
    "stationary": {"base": 7.5, "travel": -2.6, "headway": -5.5, "loose ends": 4.4, "clarity": -5.9, "too long": 4.7},
    "school": {
        "base": -3.9,
        "crowd": 11.6,
        "patchy": -0.8,
        "restless": 2.8,
        "stout": 2.8,
        "jitter": 4.0,
        "clarity": -10.0,
    },
    "second echo": {"base": -1.1, "behind a target": 4.7, "brightness": -2.2, "slip": -2.7},
    "debris": {
        "base": -0.4,
        "flex over noise": -7.9,
        "flex": 1.9,
        "yaw": -7.2,
        "seen": -1.0,
        "crab": 0.9,
        "stout": 3.1,
        "too long": 6.5,
        "surge": -0.0,
        "clarity": -2.9,
        "with the current": 3.4,
        "faster": -2.8,
        "slower": -2.5,
    },
}
