"""The pieces of a self-contained HTML page. Whatever text goes in is escaped here."""

import base64
from collections.abc import Callable, Iterable, Sequence
from html import escape

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from ucm_pymc.data.export import as_text
from ucm_pymc.reporting.drawing import png

_PHONE_INCHES = 4.6
_STYLE = """
:root { color-scheme: light; }
body { max-width: 52rem; margin: 0 auto; padding: 1.5rem 1rem 4rem; background: #fff; color: #222;
  font: 1rem/1.55 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { font-size: 1.65rem; line-height: 1.2; margin: 0.5rem 0 0.3rem; }
h2 { font-size: 1.25rem; margin: 2.4rem 0 0.5rem; padding-top: 0.8rem; border-top: 1px solid #ddd; }
h2, summary { break-after: avoid; }
a { color: #005a8e; }
nav { display: flex; flex-wrap: wrap; gap: 0.2rem 1.1rem; margin-top: 1rem; font-size: 0.9rem; }
.lead { font-size: 1.1rem; }
.quiet { color: #595959; font-size: 0.9rem; }
.doubt { padding: 0.6rem 0.9rem; background: #fff6e8; border-left: 4px solid #d55e00; }
.cards { display: grid; grid-template-columns: repeat(auto-fit, minmax(9.5rem, 1fr)); gap: 0.7rem; }
.cards div { padding: 0.7rem 0.9rem; background: #f2f6f9; border-radius: 6px; }
.cards dt, .cards dd { margin: 0; color: #595959; font-size: 0.82rem; }
.cards .value { color: #005a8e; font-size: 1.6rem; font-weight: 600; line-height: 1.3; }
img { display: block; width: 100%; height: auto; margin: 1rem 0; break-inside: avoid; }
.scroll { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-size: 0.88rem; font-variant-numeric: tabular-nums; }
th, td { padding: 0.25rem 0.7rem; border-bottom: 1px solid #e6e6e6; text-align: right;
  white-space: nowrap; }
thead th { border-bottom-color: #222; }
tbody th { font-weight: 400; }
.label { text-align: left; }
th:first-child { padding-left: 0; }
pre { padding: 0.7rem 0.9rem; background: #f5f5f5; font-size: 0.85rem; white-space: pre-wrap; }
summary { margin: 0.4rem 0; color: #005a8e; cursor: pointer; }
.beside { display: grid; grid-template-columns: 1fr 1fr; gap: 0.4rem 1.4rem; align-items: start; }
.beside > div { min-width: 0; break-inside: avoid; }
.beside img, .beside p, .beside .scroll { margin: 0.4rem 0; }
.beside table { width: 100%; }
.beside th, .beside td { padding-left: 0.3rem; padding-right: 0.3rem; }
@media screen and (max-width: 46rem) { .beside { grid-template-columns: 1fr; } }
@media (max-width: 36rem) { table { font-size: 0.8rem; } th, td { padding: 0.25rem 0.3rem; } }
@media print { nav { display: none; } body { max-width: none; } }
"""
# Each sheet fits on A4 and on US Letter.
_NOTE_STYLE = """
@page { margin: 13mm 15mm; }
@media print {
  html { font-size: 9.5pt; print-color-adjust: exact; }
  body { max-width: 180mm; padding: 0; line-height: 1.35; }
  h1 { margin-top: 0; }
  h2 { font-size: 1.1rem; margin: 0.6rem 0 0.2rem; padding-top: 0.4rem; }
  p, img, .cards { margin: 0.4rem 0; }
  th, td { padding-top: 0.15rem; padding-bottom: 0.15rem; }
  .lead { font-size: 1.02rem; }
  .cards div { padding: 0.35rem 0.7rem; }
  .doubt { padding: 0.15rem 0.6rem; font-size: 0.8rem; }
  .sheet { break-before: page; }
  .sheet h2 { margin-top: 0; padding-top: 0; border: 0; }
}
"""
_HEADINGS = {
    "time": "period",
    "prob_negative": "P(< 0)",
    "ess_bulk": "ESS",
    "ess_tail": "tail ESS",
    "r_hat": "R-hat",
}


def paragraph(text: str, kind: str = "") -> str:
    """Return a paragraph of one of the style's classes."""
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def code(text: str) -> str:
    """Return text to be typed."""
    return f"<pre><code>{escape(text)}</code></pre>"


def bullets(texts: Iterable[str]) -> str:
    """Return a list."""
    return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>"


def folded(summary: str, html: str) -> str:
    """Hide part of a page until it is asked for."""
    return f"<details><summary>{escape(summary)}</summary>{html}</details>"


def beside(*cells: str) -> str:
    """Set parts of a page in two columns, or in one on a narrow screen."""
    return f'<div class="beside">{"".join(f"<div>{cell}</div>" for cell in cells)}</div>'


def cards(items: Iterable[tuple[str, str, str]]) -> str:
    """Return headline figures, each with its label and a remark."""
    card = '<div><dt>{}</dt><dd class="value">{}</dd><dd>{}</dd></div>'
    return f'<dl class="cards">{"".join(card.format(*map(escape, item)) for item in items)}</dl>'


def table(frame: pd.DataFrame) -> str:
    """Return a rounded table that scrolls sideways on a narrow screen."""
    names = [_HEADINGS.get(str(name), str(name or "")) for name in frame.index.names]
    head = "".join(f'<th class="label">{escape(name)}</th>' for name in names)
    for column in map(str, frame.columns):
        head += f"<th>{escape(_HEADINGS.get(column, column.replace('_', ' ')))}</th>"
    rows = []
    for labels, *cells in as_text(frame).itertuples(name=None):
        keys = labels if frame.index.nlevels > 1 else [labels]
        row = "".join(f'<th class="label" scope="row">{escape(str(key))}</th>' for key in keys)
        rows.append(f"<tr>{row}{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>")
    body = f"<thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody>"
    return f'<div class="scroll" tabindex="0"><table>{body}</table></div>'


def _address(content: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(content).decode()}"


def picture(
    figure: Figure,
    description: str,
    *,
    is_grid: bool = False,
    is_half: bool = False,
    keep: Callable[[bytes], object] | None = None,
) -> str:
    """Embed a figure and close it. A phone gets a narrower drawing, so that labels stay legible.

    A figure for half the page is narrow already. `keep` is handed the wide drawing.
    """
    try:
        wide = png(figure, 200 if is_half else 160)
        image = f'<img src="{_address(wide)}" alt="{escape(description)}">'
        if keep is not None:
            keep(wide)
        if is_half:
            return image
        width = _PHONE_INCHES * (1.4 if is_grid else 1)
        figure.set_size_inches(width, figure.get_figheight() * (0.9 if is_grid else 1))
        narrow = _address(png(figure, 160))
    finally:
        plt.close(figure)
    return (
        f'<picture><source media="screen and (max-width: 36rem)" srcset="{narrow}">{image}'
        "</picture>"
    )


def document(
    title: str, opening: str, sections: Sequence[tuple[str, str]], sheets: Sequence[str] = ()
) -> str:
    """Return the page: its opening, links to the sections, and those under their headings.

    With `sheets`, the headings that start a printed page, it is a note: compact and without links.
    """
    links = body = ""
    for heading, html in sections:
        anchor = escape(heading.lower().replace(",", "").replace(" ", "-"))
        links += f'<a href="#{anchor}">{escape(heading)}</a>'
        kind = ' class="sheet"' * (heading in sheets)
        body += f'<section id="{anchor}"{kind}><h2>{escape(heading)}</h2>\n{html}</section>\n'
    style, links = (_STYLE + _NOTE_STYLE, "") if sheets else (_STYLE, f"<nav>{links}</nav>")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
        f"<title>{escape(title)}</title><style>{style}</style></head>\n"
        f"<body><main><h1>{escape(title)}</h1>\n{opening}\n{links}\n{body}"
        "</main></body></html>\n"
    )
