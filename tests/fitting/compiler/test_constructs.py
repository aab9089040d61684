"""Ordinary PyMC gives PyTensor's value and gradient, on the tape or by the fallback."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import offtake
from offtake.fitting import routes
from offtake.fitting.builder import UNCOMPILED
from offtake.fitting.compiler import elementwise
from offtake.fitting.compiler.native import evaluate
from offtake.fitting.compiler.tape import UnsupportedError
from offtake.fitting.compiler.tracing import Traced, stabilised

from support import native, slow_but

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
REAL, POSITIVE, COUNTS = np.array([-1.2, 0.3, 2.5]), np.array([0.4, 1.1, 3.0]), np.array([0, 2, 7])
SHARES = np.array([0.1, 0.3, 0.6])


def seen(family, data, **given):
    """A likelihood whose parameters are functions of three normal unknowns."""

    def declare(x):
        values = {key: f(x) if callable(f) else f for key, f in given.items()}
        family("y", **values, observed=data)

    return declare


def unknown(family, **given):
    return lambda x: pm.Normal("y", family("z", **given).sum() + x, observed=REAL)


def mean(function):
    return lambda x: pm.Normal("y", function(x) + x[0], observed=0.7)


def same(x):
    return x


def recursion(x, taps):
    def step(*earlier):
        return 0.6 * earlier[0] + pt.tanh(earlier[-1])

    start = {"initial": x[:2], "taps": [-2, -1]} if taps == 2 else x[0]
    return pytensor.scan(step, outputs_info=[start], n_steps=4, return_updates=False)


exp, chance = pt.exp, pt.sigmoid
ON_THE_TAPE = {
    "Normal": seen(pm.Normal, REAL, mu=same, sigma=exp),
    "StudentT": seen(pm.StudentT, REAL, nu=lambda x: 3 + exp(x), mu=same, sigma=exp),
    "Cauchy": seen(pm.Cauchy, REAL, alpha=same, beta=exp),
    "Laplace": seen(pm.Laplace, REAL, mu=same, b=exp),
    "Logistic": seen(pm.Logistic, REAL, mu=same, s=exp),
    "Gumbel": seen(pm.Gumbel, REAL, mu=same, beta=exp),
    "SkewNormal": seen(pm.SkewNormal, REAL, mu=same, sigma=exp, alpha=same),
    "TruncatedNormal": seen(pm.TruncatedNormal, POSITIVE, mu=same, sigma=exp, lower=0),
    "far tail": seen(pm.TruncatedNormal, POSITIVE, mu=lambda x: x - 60, sigma=1, lower=0),
    "two bounds": seen(pm.TruncatedNormal, POSITIVE, mu=same, sigma=exp, lower=0, upper=4),
    "LogNormal": seen(pm.LogNormal, POSITIVE, mu=same, sigma=exp),
    "Gamma": seen(pm.Gamma, POSITIVE, mu=exp, sigma=chance),
    "Weibull": seen(pm.Weibull, POSITIVE, alpha=exp, beta=exp),
    "Beta": seen(pm.Beta, SHARES, mu=chance, nu=exp),
    "Poisson": seen(pm.Poisson, COUNTS, mu=exp),
    "NegativeBinomial": seen(pm.NegativeBinomial, COUNTS, mu=exp, alpha=exp),
    "Binomial": seen(pm.Binomial, COUNTS, n=7, logit_p=same),
    "BetaBinomial": seen(pm.BetaBinomial, COUNTS, n=9, alpha=exp, beta=exp),
    "Geometric": seen(pm.Geometric, COUNTS + 1, p=chance),
    "Bernoulli at logit 40": seen(pm.Bernoulli, [0, 1, 0], logit_p=lambda x: x + 40),
    "ZeroInflatedPoisson": seen(pm.ZeroInflatedPoisson, COUNTS, psi=chance, mu=exp),
    "ZeroInflatedBinomial": seen(pm.ZeroInflatedBinomial, COUNTS, psi=chance, n=9, p=chance),
    "ZeroInflatedNegativeBinomial": seen(
        pm.ZeroInflatedNegativeBinomial, COUNTS, psi=chance, mu=exp, alpha=exp
    ),
    "Multinomial": seen(pm.Multinomial, COUNTS, n=9, p=lambda x: pt.special.softmax(x, axis=0)),
    "DirichletMultinomial": seen(pm.DirichletMultinomial, COUNTS, n=9, a=exp),
    "Categorical": seen(pm.Categorical, [0, 2, 2], logit_p=same),
    "OrderedLogistic": seen(pm.OrderedLogistic, [0, 2, 1], eta=same, cutpoints=REAL[:2]),
    "NormalMixture": seen(pm.NormalMixture, REAL, w=SHARES, mu=same, sigma=exp),
    "Censored": seen(
        pm.Censored, [0, 1.0, 2], dist=lambda x: pm.Normal.dist(x, exp(x)), lower=0, upper=2
    ),
    "ZeroSumNormal": unknown(pm.ZeroSumNormal, shape=3),
    "Dirichlet": unknown(pm.Dirichlet, a=POSITIVE),
    "HalfStudentT": unknown(pm.HalfStudentT, nu=4, sigma=1),
    "HalfCauchy": unknown(pm.HalfCauchy, beta=2),
    "Uniform": unknown(pm.Uniform, lower=-1, upper=3, shape=2),
    "InverseGamma": unknown(pm.InverseGamma, alpha=3, beta=2),
    "a truncated unknown": unknown(pm.TruncatedNormal, mu=1, sigma=2, lower=0),
    "GaussianRandomWalk": unknown(pm.GaussianRandomWalk, init_dist=pm.Normal.dist(), steps=4),
    "ordered": unknown(
        pm.Normal, transform=pm.distributions.transforms.ordered, initval=REAL, mu=REAL
    ),
    "an integer joined": mean(lambda x: pt.concatenate([[12], x]).prod()),
    "an integer stacked": mean(lambda x: pt.stack([x[0], 3, x[1]]).prod()),
    "an integer set": mean(lambda x: x[1].set(5).prod()),
    "tests joined": mean(lambda x: pt.concatenate([x > 0, x < 0.2]) @ np.arange(6.0)),
    "a cast to int": mean(lambda x: ((9 * x).astype("int64") * x).sum()),
    "a cast to bool": mean(lambda x: (pt.maximum(x, 0).astype(bool) * (x + 3)).sum()),
    "floor": mean(lambda x: (pt.floor(5 * x) * pt.ceil(5 * x) * pt.sign(x)).sum()),
    "zero to a power": mean(lambda x: (COUNTS ** exp(x)).sum()),
    "a power of zero": mean(lambda x: (pt.maximum(x, 0) ** 2.5).sum()),
    "NaN compared": mean(lambda x: pt.where(pt.log(x) >= -9, x, 2 * x).sum()),
    "clip": mean(lambda x: pt.clip(x, -0.2, 0.1).sum() + x.max() - x.min()),
    "logsumexp": mean(lambda x: pt.special.logsumexp(900 * x, axis=0) / 900),
    "negative gammaln": mean(lambda x: pt.gammaln(x - 8.5).sum()),
    "a season": mean(lambda x: (pt.sin(x) * pt.cos(3 * x) + pt.erf(x) + pt.log10(exp(x))).sum()),
    "a design matrix": mean(lambda x: (np.outer(REAL, COUNTS) @ x).var()),
    "one cell twice": mean(lambda x: pt.zeros(2)[[0, 1, 0]].inc(x).prod()),
    "a scan": mean(lambda x: recursion(x, 1).sum()),
}
BY_THE_FALLBACK = {
    "MvNormal": seen(pm.MvNormal, REAL, mu=same, cov=lambda x: pt.diag(exp(x)) + 0.3),
    "VonMises": seen(pm.VonMises, REAL, mu=same, kappa=exp),
    "sort": mean(lambda x: pt.sort(x) @ REAL),
    "an unknown place": mean(lambda x: pt.as_tensor(REAL)[pt.argmax(x)]),
    "a scan two steps back": mean(lambda x: recursion(x, 2).sum()),
}


def model_of(declare):
    with pm.Model() as model:
        declare(pm.Normal("x", shape=3))
    return model


def assert_as_pytensor(model, kind):
    ready, _ = routes.route(routes.Graphs(model, trusted=False), model.value_vars, "auto")
    assert isinstance(ready, kind)
    [logp] = stabilised([model.logp()])
    slopes = pt.concatenate([g.ravel() for g in pt.grad(logp, model.value_vars)])
    theirs = pm.compile(model.value_vars, [logp, slopes], mode=UNCOMPILED)
    shapes = [each.shape for each in model.initial_point().values()]
    for seed in range(3):
        point = ready.compiled.initial_point_func(seed)
        pieces = np.split(point, np.cumsum([np.prod(shape, dtype=int) for shape in shapes]))
        value, gradient = theirs(*map(np.reshape, pieces, shapes))
        status, ours, our_gradient = evaluate(ready.compiled, point)
        assert status == 0
        assert ours == pytest.approx(value, rel=1e-9)
        np.testing.assert_allclose(our_gradient, gradient, rtol=1e-6, atol=1e-8)


# The commonest families, and one of each other kind of construct.
COMMON = ["Normal", "StudentT", "TruncatedNormal", "LogNormal", "Gamma", "Beta", "Poisson"]
COMMON += ["Binomial", "Multinomial", "Uniform", "ordered", "an integer joined", "a cast to int"]
COMMON += ["floor", "NaN compared", "clip", "a design matrix", "one cell twice", "a scan"]


@pytest.mark.parametrize("name", slow_but(ON_THE_TAPE, *COMMON))
def test_on_the_tape(name):
    assert_as_pytensor(model_of(ON_THE_TAPE[name]), routes.Taped)


@pytest.mark.long(study="compiler")
@pytest.mark.parametrize("name", BY_THE_FALLBACK)
def test_by_the_fallback(name):
    assert_as_pytensor(model_of(BY_THE_FALLBACK[name]), routes.Compiled)


@pytest.mark.parametrize(
    "graph",
    [
        lambda x: pt.maximum(1, pt.log(x)),
        lambda x: pt.minimum(1, pt.log(x)),
        lambda x: x + pytensor.shared(0.0) * pt.log(x),
        lambda x: pm.logp(pm.Binomial.dist(3, -2 * x), 3),
    ],
)
def test_an_impossible_point_is_not_hidden(graph):
    x = pt.dscalar()
    assert native(Traced({x: ()}, [graph(x)]).program, [-1.0])[0] > 0


def test_a_nan_in_a_branch_that_is_not_taken_does_no_harm():
    x = pt.dscalar()
    program = Traced({x: ()}, [pt.where(x > 0, x * pt.sqrt(x), x**2)]).program
    assert native(program, [-3.0]) == (0, 9, [-6])


def test_a_discrete_unknown_is_refused_by_name():
    model = model_of(lambda x: pm.Binomial("survivors", 9, logit_p=x))
    with pytest.raises(offtake.InputError, match=r"discrete.*'survivors'"):
        routes.refuse_discrete(model)


def test_a_tape_that_is_wrong_is_caught_before_sampling(monkeypatch):
    monkeypatch.setattr(elementwise.Operations, "_size", lambda self, x: x)
    model = model_of(ON_THE_TAPE["Laplace"])
    with pytest.raises(UnsupportedError, match="differs"):
        routes.Taped(routes.Graphs(model, trusted=False), model.value_vars)


STEPS = [
    *(pt.add, pt.sub, pt.mul, pt.maximum, pt.minimum, pt.logaddexp),
    lambda a, b: a / (1 + b**2),
    lambda a, b: (1 + abs(a)) ** pt.tanh(b),
    lambda a, b: pt.where(a > b, pt.sin(a), pt.softplus(b)),
    lambda a, b: pt.concatenate([a[:1], [7], b[2:]]),
    lambda a, b: a[[3, 0, 0, 2]] - b.cumsum(),
    lambda a, b: a[1:3].inc(b[:2] * 2),
    lambda a, b: a.reshape((2, 2)).T.dot(b.reshape((2, 2))).ravel(),
    lambda a, b: (3 * a).astype("int64") + pt.erf(b),
    lambda a, b: (a <= 0.3) * pt.gammaln(1 + pt.sigmoid(b)) + a.mean(),
    lambda a, b: pt.special.log_softmax(a, axis=0) + pt.erfcx(abs(b)),
]


@pytest.mark.parametrize("seed", slow_but(range(25), *range(4)))
def test_random_graphs(seed):
    rng, x = np.random.default_rng(seed), pt.dvector(shape=(8,))
    made = [x[:4], x[4:]]
    for _ in range(10):
        made.append(STEPS[rng.integers(len(STEPS))](made[-1], made[rng.integers(len(made) - 1)]))
    total, point = made[-1] @ rng.normal(size=4) + (x**2).sum(), rng.normal(size=8)
    value, gradient = pytensor.function([x], [total, pt.grad(total, x)], UNCOMPILED)(point)
    program = Traced({x: (8,)}, [total]).program
    _, ours, our_gradient = native(program, point)
    assert [ours, program(point[None]).item()] == pytest.approx([float(value)] * 2, rel=1e-9)
    np.testing.assert_allclose(our_gradient, gradient, rtol=1e-6, atol=1e-8)
