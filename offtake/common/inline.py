"""Text and tables as a notebook shows them."""

from collections.abc import Iterable
from html import escape

import pandas as pd

_MOST_ROWS = 60


def as_html(
    title: str, sentences: Iterable[str], tables: Iterable[tuple[str, pd.DataFrame]]
) -> str:
    parts = [f"<h4>{escape(title)}</h4>", *(f"<p>{escape(text)}</p>" for text in sentences)]
    for caption, table in tables:
        parts.append(f"<p><small>{escape(caption)}</small></p>")
        parts.append(table.to_html(index=False, max_rows=_MOST_ROWS, float_format="{:.4g}".format))
    # Else a notebook would read the text between two dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
