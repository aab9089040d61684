"""What goes with an optimised season: its own rows, and what a longer or shorter one would give."""

from dataclasses import replace

import numpy as np

from offtake.advice.candidates import Candidates
from offtake.advice.decision import OPTIMAL, AdviceResult, SeasonCosts
from offtake.advice.evaluator import Evaluator, scores
from offtake.projections.engine import project
from offtake.projections.metrics import Row
from offtake.projections.population import SINGLE_DRAWS, Future

_NEARLY = 0.95


def with_season(
    found: AdviceResult, candidates: Candidates, evaluator: Evaluator, guide: Future
) -> AdviceResult:
    """`guide` is the future that gives this year's harvest."""
    solved, solution, control = found.solved, candidates.solution, evaluator.population.controls[0]
    assert solved is not None and solution is not None
    exact = {
        "season_days": solved.action,
        "long_run_abundance": solved.long_run_mean,
        "value_of_information": solved.information,
    }
    rows: list[Row] = [(OPTIMAL, found.group, key, value, np.nan) for key, value in exact.items()]
    for days, share in solved.chances.items():
        error = float(np.sqrt(share * (1 - share) / SINGLE_DRAWS))
        rows.append((OPTIMAL, found.group, f"p_best_{days:g}_days", share, error))
    found = replace(found, rows=[*found.rows, *rows])
    if not found.follows_sdp:
        return found
    found = replace(found, recommended={found.group: control.policy(solved.action).label})
    if not solved.action:
        return found

    one_year = found.settings.model_copy(update={"years": 1, "crash_years": 1})
    offered = [control.policy(days) for days in control.amounts]
    first = project(evaluator.engine(guide).dynamics, offered, one_year, 0, paths=False)
    harvests = dict(zip(control.amounts, scores(first, "mean_harvest").values(), strict=True))
    nearly = min(days for days in harvests if harvests[days] >= _NEARLY * harvests[solved.action])

    strict = solution.strictly_best(candidates.found[0])
    [mark] = evaluator.judge([strict])
    best, share = solved.action, 1.0
    # If it breaks a limit, then it is the limit that shortens the season, and not the preference.
    if mark.breach is None:
        advised = next(trial for trial in found.trials if trial.required).values().loc[OPTIMAL]
        best, share = strict.this_year, advised["mean_harvest"] / mark.score
    return replace(found, season_costs=SeasonCosts(harvests, best, share, nearly))
