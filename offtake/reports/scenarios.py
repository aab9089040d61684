"""Advice that must hold in several scenarios at once."""

from offtake.advice.decision import Appraisal
from offtake.common.words import chance, number
from offtake.reports.content import Findings, Grid
from offtake.reports.risk import Comparison
from offtake.reports.vocabulary import Vocabulary


def across(appraisal: Appraisal, words: Vocabulary) -> Findings:
    comparisons = [Comparison(appraisal, words, trial) for trial in appraisal.trials]
    first = comparisons[0]
    if len(comparisons) == 1:
        return first.findings()
    shared = [p for p in first.values.index if all(p in c.values.index for c in comparisons)]
    findings = Findings(cautions=[first.limits()])
    if (best := appraisal.chosen) and first.values.loc[best, "mean_harvest"] > 0:
        headline = f"'{best}' is the largest harvest within the risk limits in every scenario."
    else:
        headline = "None of the harvests tried stays within the risk limits in every scenario."
    findings.advice.append(headline)
    for comparison in comparisons:
        own = comparison.findings()
        best = appraisal.recommended[comparison.group]
        if best is None:
            verdict = "not even a closed season stays within the limits"
        elif harvest := comparison.values.loc[best, "mean_harvest"]:
            verdict = f"'{best}' is the largest within the limits, about {number(harvest)} a year"
        else:
            verdict = "only a closed season stays within the limits"
        findings.advice.append(f"{comparison.group}: {verdict}.")
        own.topics[0].grids.extend(own.decision)
        own.advice, own.decision = [], []
        findings.extend(own)
    rows = [
        [str(policy)]
        + [
            f"{chance(row['p_decline'])} (λ {row['growth_rate']:.3f})"
            for row in (c.values.loc[policy] for c in comparisons)
        ]
        for policy in shared
    ]
    caption = (
        f"The chance that there are fewer {first.words.abundance} in {first.last_year} than in "
        f"{first.first_year}, with the mean yearly growth rate (λ), in each scenario."
    )
    findings.decision = [Grid(caption, ["Policy", *(c.group for c in comparisons)], rows)]
    return findings
