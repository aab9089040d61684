from pathlib import Path

import pandas as pd
import pytest

import offtake

pytestmark = pytest.mark.validation


def test_the_2026_rule(real_data, tmp_path):
    offtake.fit(Path(__file__).parents[2] / "docs" / "puffin-quota", tmp_path)
    offtake.project(tmp_path)
    ours = pd.read_csv(tmp_path / "tables" / "quotas.csv")
    reference = pd.read_csv(real_data.parent / "reference" / "puffin_quota_rule.csv")
    print((ours["quota"] - reference["yearly_quota"]).abs().max())
    assert ours["quota"].tolist() == pytest.approx(reference["yearly_quota"].tolist(), 0.01, 500)
