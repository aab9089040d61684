"""The declared model's report."""

from offtake.models.integrated.report.future import findings
from offtake.models.integrated.report.past import topics

__all__ = ["findings", "topics"]
