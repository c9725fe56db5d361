"""Tables as HTML. Every cell is escaped here."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from html import escape
from typing import Any

import numpy as np
import pandas as pd

# For each column of the frame: its heading, and what turns a value into text. `str` marks a text column.
Columns = Mapping[str, tuple[str, Callable[[Any], str]]]


def _cell(value: Any, text: Callable[[Any], str], link: str | None) -> str:
    if text is str:
        shown = escape("–" if pd.isna(value) or value == "" else str(value))
        shown = shown if link is None else f'<a href="#{link}">{shown}</a>'
        return f'<td class="text">{shown}</td>'
    return f'<td data-value="{np.nan_to_num(float(value), nan=-1e300):.9g}">{escape(text(value))}</td>'


def table_html(frame: pd.DataFrame, columns: Columns, links: str | None = None, sortable: bool = True) -> str:
    """With `links`, the first cell of row k leads to the element of that name followed by k."""
    columns = {name: column for name, column in columns.items() if name in frame}
    heads = [
        f'<th scope="col" class="{"text" * (text is str)}">'
        f"{f'<button>{escape(title)}</button>' if sortable else escape(title)}</th>"
        for title, text in columns.values()
    ]
    rows = [
        "".join(
            _cell(row[name], text, f"{links}{number}" if links and not place else None)
            for place, (name, (_, text)) in enumerate(columns.items())
        )
        for number, row in enumerate(frame.to_dict("records"))
    ]
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    head = f"<thead><tr>{''.join(heads)}</tr></thead>"
    return f'<div class="scroll"><table>{head}<tbody>{body}</tbody></table></div>'


def facts_html(facts: Mapping[str, str]) -> str:
    left = 'class="text" style="text-align: left"'
    rows = (
        f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(value)}</td></tr>"
        for name, value in facts.items()
    )
    return f'<table class="facts">{"".join(rows)}</table>'
