"""Estimate a season by the `plan` or `agency` method: each day comes from one source, and variances add."""

from sonarmix.escapement.plan.season import estimate

__all__ = ["estimate"]
