"""The battery's simulated worlds are what they are said to be."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from simulators.battery import RECORD, WORLDS, Population


def calm(name):
    return Population(replace(WORLDS[name], noise=0), [0], 200)


def test_the_rate_for_msy_gives_the_greatest_steady_harvest():
    herd = calm("healthy")

    def steady(rate):
        share = 1.0
        for _ in range(500):
            share *= (1 - rate) * np.exp(herd.r * (1 - share * (1 - rate)))
        return share

    best = optimize.minimize_scalar(lambda rate: -rate * steady(rate), bounds=(0, herd.r)).x
    # Its grid of rates has steps of under 0.001.
    assert herd.msy_rate == pytest.approx(best, abs=0.001)
    assert herd.msy_share == pytest.approx(steady(best), abs=0.005)


def test_runs_share_their_luck_and_a_slide_goes_on_unhunted():
    herd = Population(WORLDS["sliding"], [0], 15)
    twin = deepcopy(herd)
    for _ in range(15):
        herd.take(0)
        twin.take(0)
    assert herd.numbers == twin.numbers
    assert herd.numbers[-1] < herd.numbers[RECORD] < 0.6 * herd.capacity
