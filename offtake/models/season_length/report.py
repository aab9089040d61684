"""The report of a season that is chosen from given rates."""

from offtake.advice.decision import Appraisal
from offtake.models.season_length.settings import Settings
from offtake.models.seasonal_ipm.report import season
from offtake.reports.content import Findings, Topic
from offtake.storage.fit import Fit


def topics(fit: Fit, settings: Settings) -> list[Topic]:
    return []


def findings(fit: Fit, settings: Settings, appraisals: list[Appraisal]) -> Findings:
    return season.seasons(appraisals, {"": fit.draws}, {})
