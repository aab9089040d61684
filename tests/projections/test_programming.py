import numpy as np
import pytest

from offtake.projections.sdp import Criterion, Problem


def random_problem(seed):
    rng = np.random.default_rng(seed)
    actions, states = rng.integers(2, 7), rng.integers(2, 30)
    transitions = rng.dirichlet(np.full(states, 0.3), (actions, states))
    return Problem(transitions, rng.normal(size=(actions, states)))


def theirs(problem, discount):
    from quantecon.markov import DiscreteDP

    return DiscreteDP(problem.rewards.T.copy(), problem.transitions.swapaxes(0, 1).copy(), discount)


@pytest.mark.parametrize("seed", range(10))
def test_agrees_with_quantecon(seed):
    from quantecon.markov import backward_induction

    problem = random_problem(seed)
    ours, expected = problem.solve(Criterion(discount=0.95)), theirs(problem, 0.95).solve()
    assert ours.converged
    np.testing.assert_array_equal(ours.policy, expected.sigma)
    np.testing.assert_allclose(ours.values, expected.v)

    finite = problem.solve(Criterion(criterion="finite_horizon", horizon=7, discount=0.9))
    values, policies = backward_induction(theirs(problem, 0.9), 7)
    np.testing.assert_array_equal(finite.policy, policies[0])
    np.testing.assert_allclose(finite.values, values[0])

    # The average reward is the limit of (1 - discount) x value.
    average, patient = problem.solve(Criterion(criterion="average")), theirs(problem, 1 - 1e-7)
    assert average.converged
    assert average.gain == pytest.approx(1e-7 * patient.solve().v.mean(), abs=1e-5)


def test_a_periodic_chain_has_an_average():
    problem = Problem(np.array([[[0.0, 1], [1, 0]]]), np.array([[0.0, 2]]))
    assert problem.solve(Criterion(criterion="average")).gain == pytest.approx(1)


def test_it_says_when_it_has_not_converged():
    apart = Problem(np.eye(2)[None], np.array([[0.0, 1]]))
    solution = apart.solve(Criterion(criterion="average", max_iterations=50))
    assert not solution.converged
    assert "still differed" in solution.reason
