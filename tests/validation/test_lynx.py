"""Norway's lynx to 2021, against the agency's published forecast for 2022."""

import re

import pytest

import offtake

pytestmark = pytest.mark.validation
TARGETS = dict(zip("2345678", [12, 5, 6, 10, 12, 10, 10], strict=True))
PUBLISHED = {
    "2": (10.4, 18.0),
    "3": (3.8, 8.2),
    "4": (0.7, 3.9),
    "5": (7.0, 13.2),
    "6": (11.3, 21.6),
    "7": (7.4, 14.1),
    "8": (5.0, 11.4),
}
"""The 75% intervals, in family groups."""


def lynx(file, target, **more):
    def table(**columns):
        return {"file": str(file), "columns": columns, "years": [1996, 2021], **more}

    def beta(mean):
        return {"distribution": "beta", "mean": mean, "sd": 0.03}

    steps = [{"name": "hunt", "do": "harvest", "table": "bag"}]
    steps += [{"do": "survive", "rate": "survival"}, {"do": "breed", "rate": "recruits"}]
    return {
        "model": "integrated",
        "data": {
            "counts": table(count="family_groups"),
            "bag": table(harvest="adult_females_shot"),
        },
        "settings": {
            "steps": steps,
            "observe": [
                {"kind": "count", "table": "counts", "before": "hunt", "detection": "mothers"}
            ],
            "rates": {"recruits": "(1 | time)", "survival": beta(0.88), "mothers": beta(0.44)},
        },
        "management": {"target": target, "measured_in": "counts"},
    }


def test_the_report_gives_norways_forecast(real_data, tmp_path):
    offtake.run(lynx(real_data / "integrated" / "lynx" / "national.csv", 65), tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8").replace("&#39;", "'")
    said = re.search(r"For 2022 the model puts 'counts' at ([\d.]+).*?target is (\d+)%", page)
    print(said[0])
    assert float(said[1]) == pytest.approx(67, abs=3)
    assert int(said[2]) == pytest.approx(37, abs=7)


@pytest.mark.long(study="references")
def test_each_regions_forecast_is_inside_its_published_interval(real_data):
    file = real_data / "integrated" / "lynx" / "regions.csv"
    result = offtake.project(offtake.fit(lynx(file, TARGETS, where={"region": [*range(2, 9)]})))
    print(*result.advice, result.summary(), sep="\n")
    now = result.outcomes["measure"].sel(year=2022, quantile=0.5).max(["world", "policy"])
    assert set(now["group"].values) == set(PUBLISHED)
    for region, (low, high) in PUBLISHED.items():
        assert low <= now.sel(group=region) <= high
