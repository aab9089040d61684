import numpy as np
import pandas as pd
import pytest

from offtake import InputError
from offtake.projections.drivers import Driver

PAST = pd.Series([1.0, 2.0, 3.0, 5.0], range(2000, 2004), name="sst")


def future(driver, past=PAST, count=1):
    first = past.index[-1] + 1
    return driver.future(past, range(first, first + 2), count, np.random.default_rng(0))


def test_recent_mean():
    assert future(Driver(recent_years=2)).ravel().tolist() == [4, 4]


def test_a_series_joins_on_years():
    driver = Driver(scenario="series", values={2005: 8, 2004: 7, 2003: 0})
    assert future(driver).ravel().tolist() == [7, 8]
    with pytest.raises(InputError, match="no value for 2005"):
        future(Driver(scenario="series", values={2004: 7}))


def test_autoregression_carries_on_from_the_last_year():
    rng = np.random.default_rng(1)
    values = [0.0]
    for _ in range(20_000):
        values.append(0.6 * values[-1] + rng.normal())
    paths = future(Driver(scenario="ar"), pd.Series([*values, 3.0]) + 7, 20_000)
    np.testing.assert_allclose(paths.mean(axis=1), [7 + 1.8, 7 + 1.08], atol=0.08)
    np.testing.assert_allclose(paths.std(axis=1), [1, np.sqrt(1.36)], atol=0.04)


def test_an_ar_is_fitted_to_the_recent_years_that_are_asked_for():
    noise = np.random.default_rng(0).normal(0, 0.1, 60)
    past = pd.Series(noise + np.repeat([5.0, 9.0], 30), range(1960, 2020))
    driver = Driver(scenario="ar", recent_years=30)
    future = driver.future(past, range(2020, 2100), 500, np.random.default_rng(1))
    assert future[-1].mean() == pytest.approx(past[30:].mean(), abs=4 * 0.1 / np.sqrt(500))
