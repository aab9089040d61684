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
