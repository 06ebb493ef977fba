"""Estimate a season by the recommended method: every counted period informs the total, which comes as draws.

`history` learns from past years, `apportion` draws each sonar fish's species, `passage` adds the fish that nobody
counted, and `summary` turns the draws into tables. `season` runs them in that order. `alternatives` gives the totals
on other assumptions, among them `clarity`'s, and `records` keeps the draws and diagnostics.
"""

from sonarmix.escapement.recommended.history import learn_history
from sonarmix.escapement.recommended.season import estimate, project

__all__ = ["estimate", "learn_history", "project"]
