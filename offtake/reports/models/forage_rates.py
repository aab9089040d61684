"""The report of a given recruitment curve. Its future is told as `forage_fish` tells it."""

from offtake.draws.fit import Fit
from offtake.models.forage_rates.settings import Settings
from offtake.reports.content import Chart, Topic
from offtake.reports.models.forage_fish import findings
from offtake.reports.models.forage_fish.past import recruitment_panel

__all__ = ["findings", "topics"]


def topics(fit: Fit, settings: Settings) -> list[Topic]:
    top = 3 / float(fit.draws["density_dependence"].median())
    panel = recruitment_panel(fit.draws, top, settings)
    caption = "The recruitment curve as given, with its 50% and 95% bands."
    return [Topic("Recruitment", charts=[Chart("recruitment", caption, [panel], 1)])]
