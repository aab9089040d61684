"""What the report of the colony network says."""

from offtake.reports.models.colony_network.future import findings
from offtake.reports.models.colony_network.past import topics

__all__ = ["findings", "topics"]
