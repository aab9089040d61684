"""Marking a trial's page and table, once the advice beside them is no longer what was tried."""

import re
from pathlib import Path

import pandas as pd

from offtake.common.files import write_text

_STATUS = "; of other advice"
_BANNER = (
    '<p class="banner" id="other-advice"><strong>This trial is of other advice.</strong> The '
    "folder has since been projected with other settings or policies. To try those, run "
    "<code>offtake evaluate</code> again.</p>\n"
)


def mark_evaluation(folder: Path, is_stale: bool) -> None:
    """The mark comes off again if the advice goes back to what was tried."""
    if (page := folder / "evaluation.html").exists():
        text = page.read_text("utf-8").replace(_BANNER, "")
        write_text(page, re.sub("</h1>\n", f"</h1>\n{_BANNER * is_stale}", text, count=1))
    if (path := folder / "tables" / "evaluation.csv").exists():
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        table["status"] = table["status"].str.removesuffix(_STATUS) + _STATUS * is_stale
        write_text(path, table.to_csv(index=False, lineterminator="\n"))
