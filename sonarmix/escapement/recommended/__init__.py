"""The recommended method: every counted period informs the total, and all uncertainty is carried in draws."""

from sonarmix.escapement.recommended.history import learn_history
from sonarmix.escapement.recommended.season import estimate, project
from sonarmix.escapement.recommended.summary import differences

__all__ = ["differences", "estimate", "learn_history", "project"]
