"""The policies that are put forward: the user's, the standard ones, and what a search finds."""

from dataclasses import dataclass, field, replace

import numpy as np

from offtake.advice.evaluator import Evaluator
from offtake.advice.sdp import SdpSolution
from offtake.advice.search import Found, search
from offtake.projections.policies import Lookup, Policy, Steady
from offtake.projections.population import Population, Search
from offtake.projections.settings import ProjectionSettings


@dataclass
class Candidates:
    found: list[Found] = field(default_factory=list)
    """By each search. The first is the usual way to manage the population."""
    rivals: list[Policy] = field(default_factory=list)
    """Standard policies, which may be advised if they do clearly better."""
    shown: list[Policy] = field(default_factory=list)
    """Projected for comparison alone."""
    solution: SdpSolution | None = None
    optimal: Lookup | None = None
    led_by_sdp: bool = False
    """Whether the objective of dynamic programming chooses, as it does for a season."""


def steadied(policy: Policy, settings: ProjectionSettings) -> Policy:
    """With the projection's cap on change, and its years to hold, unless it has its own."""
    if not isinstance(policy, Steady):
        return policy
    changed: dict[str, float | None] = {}
    if policy.max_change is None:
        changed["max_change"] = settings.max_change
    if policy.hold_years == 1:
        changed["hold_years"] = settings.hold_years
    return policy.model_copy(update=changed)


def put_forward(population: Population, looking: Evaluator, scoring: Evaluator) -> Candidates:
    settings, sdp_problem = population.settings, population.studies.sdp_problem
    standard = [
        steadied(policy, settings)
        for policy in (*population.policies.shown, *population.policies.standard)
    ]
    year = scoring.engine(scoring.required[0]).dynamics.first_year

    def along(control: Search) -> Found:
        def rung(place: int) -> Policy:
            return steadied(control.policy(control.amounts[place]), settings)

        found = search(rung, len(control.amounts), looking, scoring)
        if not control.then:
            return found
        further = along(control.then(control.amounts[found.place] if found.policy else 0.0))
        return replace(found, policy=further.policy) if further.policy else found

    def solved_within_limits(solution: SdpSolution) -> tuple[Found, Lookup]:
        found = solution.within_limits(looking, scoring)
        return found, found.policy if isinstance(found.policy, Lookup) else solution.closed()

    if sdp_problem and sdp_problem.control == "season":
        solution = SdpSolution(sdp_problem, year)
        if solution.objection:
            return Candidates([along(population.controls[0])], shown=standard, solution=solution)
        found, optimal = solved_within_limits(solution)
        rivals = []
        if not optimal.this_year:
            # The policy would wait for more animals, but the shortest season may yet pass.
            rivals.append(population.controls[0].policy(population.controls[0].amounts[0]))
        return Candidates([found], rivals, [optimal, *standard], solution, optimal, led_by_sdp=True)

    candidates = Candidates([along(control) for control in population.controls], standard)
    if sdp_problem:
        if (usual := candidates.found[0]).policy:
            # The policy may ease off from the best constant rate, and never goes above it.
            most = population.controls[0].amounts[usual.place] * (sdp_problem.index_per_animal or 1)
            sdp_problem = replace(
                sdp_problem, actions=np.linspace(0, most, len(sdp_problem.actions))
            )
        candidates.solution = SdpSolution(sdp_problem, year)
        if not candidates.solution.objection:
            candidates.optimal = solved_within_limits(candidates.solution)[1]
            jumps_allowed = settings.max_change is None and settings.hold_years == 1
            (candidates.rivals if jumps_allowed else candidates.shown).append(candidates.optimal)
    return candidates
