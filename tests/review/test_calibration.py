from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import offtake
from offtake.fitting import families
from offtake.fitting.sampler import Sampler
from offtake.models.forage_fish import likelihood
from offtake.review.calibration import Calibration

from support import example

STOCK = example("sandeel")
del STOCK["data"]["seabirds"]


@pytest.mark.parametrize(
    ("shift", "spread", "even"), [(0, 1, True), (0.6, 1, False), (0, 2, False)]
)
def test_uneven_ranks_are_caught(shift, spread, even):
    ranks = (100 * stats.norm.cdf(np.random.default_rng(0).normal(shift, spread, (100, 5)))).astype(
        int
    )
    assert Calibration(pd.DataFrame(ranks.clip(max=99)), 100).calibrated == even


def test_calibration_resumes(tmp_path, monkeypatch):
    first = offtake.calibrate(STOCK, tmp_path, fits=3)
    sampled, fit = [], Sampler.fit
    monkeypatch.setattr(Sampler, "fit", lambda *given: sampled.append(given) or fit(*given))
    longer = offtake.calibrate(STOCK, tmp_path, fits=5)
    assert len(sampled) == 2
    assert longer.ranks.loc[:2].equals(first.ranks)
    assert longer.ranks.equals(offtake.calibrate(STOCK, fits=5).ranks)
    assert (tmp_path / "calibration.html").exists()


@pytest.mark.long(study="calibration-test")
def test_a_likelihood_that_is_not_the_generator_is_found(monkeypatch):
    assert offtake.calibrate(STOCK, fits=60).calibrated
    wrong = replace(families.GAMMA, draw=lambda *given: 2 * families.GAMMA.draw(*given))
    monkeypatch.setattr(likelihood, "GAMMA", wrong)
    assert not offtake.calibrate(STOCK, fits=60).calibrated
