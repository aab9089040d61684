"""The advice from a modeller's own draws and transition."""

from offtake.advice.decision import Appraisal
from offtake.assessments.sections import Section
from offtake.reports.content import Findings, Topic
from offtake.reports.outlook import outlook
from offtake.reports.vocabulary import Vocabulary
from offtake.storage.fit import Fit


def topics(fit: Fit, settings: Section) -> list[Topic]:
    return []


def findings(fit: Fit, settings: Section, appraisals: list[Appraisal]) -> Findings:
    if not appraisals:
        return Findings(notes=["There is no advice until this fit is projected with a transition."])
    unit = appraisals[0].background.attrs["unit"]
    found = outlook(appraisals, Vocabulary("numbers", "the harvestable animals", unit))
    found.cautions.append(
        "The model and its yearly transition are the modeller's own. The advice does not test "
        "whether recent years differ from the rest, whether the priors give the answer, or "
        "whether the harvest lies beyond any on record."
    )
    return found
