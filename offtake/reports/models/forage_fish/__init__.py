"""What the report of the forage-fish model says."""

from offtake.reports.models.forage_fish.future import findings
from offtake.reports.models.forage_fish.past import topics

__all__ = ["findings", "topics"]
