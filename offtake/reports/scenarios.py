"""Advice that must hold in several scenarios at once."""

from collections.abc import Sequence

from offtake.reports.content import Findings, Grid, Layer
from offtake.reports.risk import Comparison
from offtake.words import chance, number


def across(comparisons: Sequence[Comparison], history: Layer | None = None) -> Findings:
    """The largest harvest that stays within the risk limits in every scenario."""
    first = comparisons[0]
    if len(comparisons) == 1:
        return first.findings(history)
    shared = [p for p in first.values.index if all(p in c.values.index for c in comparisons)]
    safe = [policy for policy in shared if all(policy in c.allowed() for c in comparisons)]
    findings = Findings(cautions=[first.limits()])
    if safe and first.values.loc[safe, "mean_harvest"].max() > 0:
        best = first.values.loc[safe, "mean_harvest"].idxmax()
        headline = f"'{best}' is the largest harvest within the risk limits in every scenario."
    else:
        headline = "None of the harvests tried stays within the risk limits in every scenario."
    findings.advice.append(headline)
    for comparison in comparisons:
        own = comparison.findings(history)
        best = own.recommended[comparison.group]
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
        f"{first.outcomes.first_year}, with the mean yearly growth rate (λ), in each scenario."
    )
    findings.decision = [Grid(caption, ["Policy", *(c.group for c in comparisons)], rows)]
    return findings
