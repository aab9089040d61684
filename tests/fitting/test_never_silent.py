"""What is said while a fit runs, and when it is not accepted. All draws here are made up."""

import itertools
import re
import signal
import threading
from types import SimpleNamespace

import numpy as np
import pytensor.tensor as pt
import pytest
import xarray as xr

import offtake
from offtake.common import progress
from offtake.fitting import forecast
from offtake.fitting.causes import contradicted_priors, likely_causes
from offtake.fitting.compiler.native import Density
from offtake.fitting.compiler.tracing import Traced
from offtake.fitting.nuts import Trace, nuts
from offtake.spec.distributions import Prior, normal
from offtake.spec.sampler import SamplerSettings

from support import example

DIMS = "chain", "draw"
PRIORS = {name: Prior(normal(0, 1), "", -np.inf) for name in ("births", "survival")}


def causes(change=lambda births, survival: None, diverges=lambda births, survival: births > 99):
    rng = np.random.default_rng(0)
    births, survival = rng.normal(size=(4, 1000)), rng.normal(size=(4, 1000, 2))
    change(births, survival)
    draws = xr.Dataset(
        {"births": (DIMS, births), "survival": ((*DIMS, "age"), survival)},
        {"age": ["calf", "adult"]},
    )
    at = diverges(births, survival)
    diverged = xr.Dataset({name: (v.dims, v.values[at][None]) for name, v in draws.items()})
    return likely_causes(draws, diverged, xr.Dataset({"diverging": (DIMS, at)}), PRIORS, [])


def test_sound_draws_blame_nothing_nor_do_divergences_that_fall_anywhere():
    assert causes() == []
    assert causes(diverges=lambda births, _: np.arange(4000).reshape(4, -1) % 50 == 0) == []


def test_a_prior_that_the_data_contradict_is_named():
    [said] = causes(lambda births, survival: np.add(survival, [0, 5], out=survival))
    assert re.match(
        r"The data push 'survival' \(adult\), whose prior is normal .* about (4.9|5)", said
    )


def test_the_parameter_and_the_side_where_draws_diverge_are_named():
    [said] = causes(diverges=lambda births, survival: survival[..., 0] < -2)
    assert said.startswith("The draws diverge at low values of 'survival' (calf)")


def test_two_parameters_that_the_data_cannot_tell_apart_are_named():
    def tie(births, survival):
        births[:] = 0.2 * births + np.array([[-1], [-1], [1], [1]])
        survival[..., 1] = 0.5 * survival[..., 1] - births

    [said] = causes(tie)
    assert said.startswith("The chains disagree most on 'births'")
    assert "It moves with 'survival' (adult) (correlation -0." in said


@pytest.mark.slow
def test_a_fit_names_the_prior_at_fault():
    wrong = {"distribution": "beta", "mean": 0.5, "sd": 0.02}
    # With its sd free, the years would take up the conflict, and that sd would be named.
    priors = {"survival_base": wrong, "survival_time_sd": 0.1}
    given = example("deer", priors=priors, sampler={"draws": 60, "retries": 0})
    fit = offtake.fit(given)
    assert not fit.accepted
    assert any("The data push 'survival_base' (adult)" in note for note in fit.notes)


def test_only_a_prior_that_is_far_out_is_named_in_an_accepted_fit():
    draws = xr.Dataset({"births": (DIMS, np.random.default_rng(0).normal(3, 0.1, (4, 100)))})
    assert contradicted_priors(draws, PRIORS) == []
    assert contradicted_priors(draws + 1, PRIORS)[0].startswith("The data push 'births'")


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="it cannot be sent to a thread")
def test_ctrl_c_stops_every_chain():
    x = pt.dvector(shape=(300,))
    density = Density.of(Traced({x: (300,)}, [-(x.cumsum() ** 2).sum()]).program)
    seen = []

    def interrupt(done):
        if done and not any(seen):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        seen.append(done)

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            settings = SamplerSettings(draws=3000)
            nuts(density.for_nutpie(None), settings, 1, interrupt, np.ones((4, 300)), cores=2)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert max(seen) < 0.25


def test_a_log_gets_the_progress_and_the_time_left(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=itertools.count(0, 5).__next__)
    monkeypatch.setattr(progress, "time", clock)
    with progress.showing(True), progress.bar("Sampling", 1, time_left=True) as update:
        for done in range(1, 21):
            update(done / 20)
        progress.say("Some [words].")
    lines = capsys.readouterr().err.splitlines()
    assert lines[:2] == ["Sampling: 15%, 0:01:25 left", "Sampling: 50%, 0:00:50 left"]
    assert "Some [words]." in lines


@pytest.mark.parametrize(
    ("seconds", "apart", "step", "expected"),
    [
        (1e-5, 0, 0.2, ""),
        (3e-3, 0, 0.2, "20 minutes or more, because of its size: it has 3 unknowns"),
        (1e-5, 9, 0.2, "going badly: its chains disagree .* The cause."),
        (1e-4, 0, 0.004, "take about 9 minutes, .* hard to explore. The cause."),
    ],
)
def test_a_long_or_hopeless_fit_says_so_early(seconds, apart, step, expected, monkeypatch, capsys):
    clock = SimpleNamespace(perf_counter=itertools.count(0, 20 * seconds).__next__)
    monkeypatch.setattr(forecast, "time", clock)
    monkeypatch.setattr(forecast.loky, "cpu_count", lambda: 1)
    points = np.random.default_rng(0).normal(size=(4, 100, 3)) + apart * np.arange(4)[:, None, None]
    trace = Trace(
        {"point": points}, xr.Dataset({"diverging": 0, "n_steps": 17, "step_size": 0.2}), {}
    )
    density = SimpleNamespace(size=3, evaluate=lambda points: None)
    with progress.showing(True):
        found = forecast.Forecast(density, SamplerSettings(), lambda trace: ["The cause."])
        found.before(), found.piloted(trace), found.planned(trace, step, 1)
    said = capsys.readouterr().err
    assert re.search(expected, said)
    assert len(said.splitlines()) == bool(expected)
