"""The report of a season that is chosen from given rates."""

from offtake.advice.decision import AdviceResult
from offtake.draws.fit import Fit
from offtake.models.season_length.settings import Settings
from offtake.reports.content import Findings, Topic
from offtake.reports.models.seasonal_ipm import season


def topics(fit: Fit, settings: Settings) -> list[Topic]:
    return []


def findings(fit: Fit, settings: Settings, advised: list[AdviceResult]) -> Findings:
    return season.seasons(advised, {"": fit.draws}, {})
