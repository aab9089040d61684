"""Bringing a folder's saved projection up to the present format. The file is not changed."""

import json
from dataclasses import asdict
from typing import Any

from offtake.common.notes import caution, grave, routine
from offtake.reports.content import RISK_TERMS

_SHORTCOMINGS = {
    1: "did not search for the best harvest, nor test recent conditions or the priors",
    2: "measured its limits from that year's numbers, and so let a depleted population stay so",
}


def migrated(saved: bytes) -> bytes:
    """Its `format` stays that of the release which made the advice."""
    projected = json.loads(saved)
    made_in, findings = projected.get("format", 1), projected["findings"]
    if made_in > 2:
        return saved
    _from_2(findings)
    if findings["advice"]:
        text = (
            f"This advice is from a release that {_SHORTCOMINGS[made_in]}. Run `offtake project` "
            "to renew it."
        )
        findings["cautions"].insert(0, asdict(grave("earlier_release", text)))
    return json.dumps(projected).encode()


def _from_2(findings: dict[str, Any]) -> None:
    """Cautions were bare sentences, the gravest first, and a region's topics bore its name."""
    terms = findings.pop("terms", [])
    findings["cautions"] = [
        asdict(routine(RISK_TERMS, text) if text in terms else caution("uncoded", text))
        for text in findings["cautions"]
    ]
    groups = sorted(filter(None, {row[1] for row in findings["scenarios"]}), key=len, reverse=True)
    for topic in findings["topics"]:
        if group := next((g for g in groups if topic["title"].startswith(f"{g}: ")), ""):
            topic |= {"group": group, "title": topic["title"].removeprefix(f"{group}: ")}
