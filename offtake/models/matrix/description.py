"""What `check` says of a life cycle, so that one which was misread can be seen to be."""

from collections.abc import Iterator, Mapping

import numpy as np

from offtake.common.arrays import Array
from offtake.common.errors import InputError
from offtake.common.words import listed
from offtake.models.matrix.settings import Settings
from offtake.projections import matrices

_FASTEST = 3


def describe(settings: Settings, draws: Mapping[str, Array]) -> Iterator[str]:
    rates = {name: np.median(values) for name, values in draws.items()}
    cycle = settings.life_cycle()
    if settings.matrix is None:
        _refuse_unborn(settings, rates)
    matrix, fertility = cycle.matrices(rates)
    growth = float(matrices.renewal_rate(matrix, fertility))
    which = f" of '{settings.scenario[0].name}'" if settings.scenario else ""
    yield (
        f"At the median rates{which}, λ is {growth:.4f}. The matrix, with a row and a column for "
        f"{listed(cycle.names)}, is {_written(matrix)}."
    )
    if growth > _FASTEST:
        yield f"Few animals grow {growth:.3g}-fold in a year. Check that no rate is a percentage."
    if matrices.reach(matrix).all():
        return
    text = "The matrix is reducible: not every stage leads to every other."
    if spent := np.array(cycle.names)[~matrices.renewing(matrix, fertility)].tolist():
        text += (
            f" Animals in {listed(spent)} leave no young, so λ is that of the rest: breeders "
            f"change by a factor of {growth:.3g} a year."
        )
    if matrices.analyse(matrix, fertility).outlived:
        text += " They outlive the rest, so no structure is stable. That shown is 20 years on."
    yield text


def _written(matrix: Array) -> str:
    rows = (f"[{', '.join(f'{cell:.4g}' for cell in row)}]" for row in matrix)
    return f"[{', '.join(rows)}]"


def _refuse_unborn(settings: Settings, rates: Mapping[str, Array]) -> None:
    """Only survivors breed. Births from a stage that nobody survives into would do nothing."""
    cycle = settings.life_cycle()
    survivors = {flow.target for flow in cycle.survivals}
    for flow in cycle.births:
        if flow.source not in survivors and flow.value(rates) > 0:
            cells = np.zeros((len(cycle.stages),) * 2)
            for each in (*cycle.survivals, *cycle.births):
                cells[each.target, each.source] += each.value(rates)
            raise InputError(
                f"[settings] births: no '{cycle.stages[flow.source]}' is left by the time of "
                "breeding, so its births would be lost. If these links are the cells of a printed "
                f"matrix, give matrix = {_written(cells)} in their place: its λ is "
                f"{matrices.growth_rate(cells):.4f}. Otherwise give the births to the stage that "
                "it survives into."
            )
