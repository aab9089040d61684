"""What the report of the forage-fish model says."""

from offtake.models.forage_fish.report.future import findings
from offtake.models.forage_fish.report.past import topics

__all__ = ["findings", "topics"]
