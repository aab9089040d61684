"""The declared model's report."""

from offtake.reports.models.integrated.future import findings
from offtake.reports.models.integrated.past import topics

__all__ = ["findings", "topics"]
