"""This year's action, and the action at every other abundance, by dynamic programming."""

from offtake.advice.decision import Solved
from offtake.projections.lookup import EDGE_LIMIT, Optimum, optimise
from offtake.projections.population import Programme


def optimum_of(programme: Programme) -> Optimum:
    given = programme.objective
    return optimise(
        programme.hypotheses,
        programme.control,
        programme.actions,
        programme.abundance,
        given.scaled(*programme.on_record),
        fixed=bool(given.max_abundance),
    )


def solve(programme: Programme) -> Solved:
    optimum = optimum_of(programme)
    gain, under_each = optimum.information()
    return Solved(
        objective=optimum.goal,
        grid=optimum.grid,
        table=optimum.table(),
        action=optimum.choice(),
        abundance=programme.abundance,
        chances=dict(zip(programme.actions.tolist(), optimum.chances(), strict=True)),
        long_run_mean=optimum.long_run_mean(),
        iterations=optimum.solution.iterations,
        reason=optimum.solution.reason,
        objection=optimum.objection(),
        widened=optimum.widened,
        steady=optimum.steady,
        above_grid=optimum.edge() if optimum.edge() > EDGE_LIMIT else 0.0,
        weights=optimum.weights,
        under_each=under_each,
        information=gain,
        worth=optimum.solution.worth(optimum.start),
    )
