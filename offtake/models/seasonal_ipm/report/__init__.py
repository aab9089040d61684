"""What the report of the seasonal model says."""

from offtake.models.seasonal_ipm.report.future import findings
from offtake.models.seasonal_ipm.report.past import topics

__all__ = ["findings", "topics"]
