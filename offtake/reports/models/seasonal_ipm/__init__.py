"""What the report of the seasonal model says."""

from offtake.reports.models.seasonal_ipm.future import findings
from offtake.reports.models.seasonal_ipm.past import topics

__all__ = ["findings", "topics"]
