"""The advice from a modeller's own draws and transition."""

from offtake.advice.decision import AdviceResult
from offtake.common.notes import caution
from offtake.draws.fit import Fit
from offtake.reports.content import Findings, Topic
from offtake.reports.outlook import outlook
from offtake.reports.vocabulary import Vocabulary
from offtake.spec.sections import Section


def topics(fit: Fit, settings: Section) -> list[Topic]:
    return []


def findings(fit: Fit, settings: Section, advised: list[AdviceResult]) -> Findings:
    if not advised:
        return Findings(notes=["There is no advice until this fit is projected with a transition."])
    unit = advised[0].background.attrs["unit"]
    found = outlook(advised, Vocabulary("numbers", "the harvestable animals", unit))
    found.cautions.append(
        caution(
            "own_model",
            "The model and its yearly transition are the modeller's own. The advice does not test "
            "whether recent years differ from the rest, whether the priors give the answer, or "
            "whether the harvest lies beyond any on record.",
        )
    )
    return found
