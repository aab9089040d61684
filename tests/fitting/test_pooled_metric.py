"""The pooled metric, on a normal posterior with one long ridge and one narrow valley."""

import numpy as np
import pytensor.tensor as pt
from scipy import stats

from offtake.fitting.compiler.native import evaluate, for_nutpie
from offtake.fitting.compiler.preconditioned import preconditioned
from offtake.fitting.compiler.tracing import Traced
from offtake.fitting.metric import Metric
from offtake.fitting.nuts import in_two_stages
from offtake.spec.sampler import SamplerSettings

from support import ALPHA

SIZE = 30
AXES = stats.ortho_group.rvs(SIZE, random_state=1)
SDS, CENTRE = np.array([20, 0.05, *np.ones(SIZE - 2)]), np.arange(1.0 * SIZE)


def density():
    x = pt.dvector(shape=(SIZE,))
    logp = -((((x - CENTRE) @ AXES) / SDS) ** 2).sum() / 2
    program = Traced({x: (SIZE,)}, [logp]).program
    return for_nutpie(program, lambda seed: np.random.default_rng(seed).normal(size=SIZE))


def test_the_moved_density_is_the_same_with_the_chain_rules_gradient():
    rng, inner = np.random.default_rng(0), density()
    points = CENTRE + (rng.normal(size=(200, SIZE)) * SDS) @ AXES.T
    metric = Metric.learnt(points, np.array([evaluate(inner, x)[2] for x in points]))
    y = metric.coordinates(points[0])
    _, value, gradient = evaluate(preconditioned(inner, metric, None), y)
    _, theirs, slopes = evaluate(inner, points[0])
    np.testing.assert_allclose(value, theirs)
    np.testing.assert_allclose(gradient, (metric.points(np.eye(SIZE)) - metric.centre) @ slopes)


def test_two_stages_give_the_posterior_in_few_steps():
    trace = in_two_stages(density(), SamplerSettings(), np.array([1, 2]), lambda count: None)
    scores = (trace.posterior["point"].values - CENTRE) @ AXES / SDS
    # Every tenth draw is as good as independent.
    thinned = scores[:, ::10].reshape(-1, SIZE)
    assert stats.kstest(thinned, "norm", axis=0).pvalue.min() > ALPHA / SIZE
    # A diagonal metric needs about the ratio of the sds, 400.
    assert trace.sample_stats["n_steps"].mean() < 100
