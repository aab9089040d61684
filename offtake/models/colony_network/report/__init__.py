"""What the report of the colony network says."""

from offtake.models.colony_network.report.future import findings
from offtake.models.colony_network.report.past import topics

__all__ = ["findings", "topics"]
