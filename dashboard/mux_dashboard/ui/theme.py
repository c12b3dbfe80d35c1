"""The app's type, for both themes. Each method's colour stands in the library's table."""

from __future__ import annotations

from typing import Any

#: For Bokeh's layouts. Not syncable, or the browser would report every restyling to the server.
WIDE: dict[str, Any] = {"sizing_mode": "stretch_width", "syncable": False}

#: For every piece of HTML in the app. Three sizes: 18 px titles, 14 px text, 12 px captions.
CSS = """
:host, :host > div { font: 14px/1.4 Roboto, Helvetica, Arial, sans-serif;
                     color: var(--mui-palette-text-primary, inherit); }
.bk-clearfix { display: block !important; }
h2 { font-size: 18px; font-weight: 700; margin: 0; }
h3 { font-size: 14px; font-weight: 700; margin: 0; overflow-wrap: anywhere; }
p { margin: 0; overflow-wrap: anywhere; }
.muted { opacity: 0.75; }
.small { font-size: 12px; }
@container (width < 950px) { .hint { display: none; } }
.dot { display: inline-block; width: 9px; height: 9px; border-radius: 50%; margin-right: 5px; }
abbr { text-decoration: underline dotted; text-underline-offset: 2px; cursor: help; }
[title]:focus { outline: none; }
@media (hover: none) {
  [title]:focus::after { content: attr(title); position: fixed; inset: auto 12px 12px;
    z-index: 1300; padding: 10px 12px; border-radius: 4px; background: #424242; color: #FFF;
    text-align: left; font: 14px/1.4 Roboto, Helvetica, Arial, sans-serif; white-space: normal; }
}
.note { padding: 6px 12px; margin: 0 0 6px; border-radius: 4px; white-space: pre-line;
        border-left: 4px solid #1F7BC0; background: #1F7BC01F; }
.note.warning { border-color: #E69F00; background: #E69F0024; }
.note.error { color: inherit; border-color: #D32F2F; background: #D32F2F1F; }
dl { margin: 0; font-variant-numeric: tabular-nums; }
dl > div { display: flex; justify-content: space-between; gap: 8px; max-width: 200px; }
dt { color: color-mix(in srgb, currentColor 75%, transparent); white-space: nowrap; }
dd { margin: 0; white-space: nowrap; overflow: hidden; text-overflow: ellipsis; }
dl.plan { display: flex; flex-wrap: wrap; gap: 10px; }
.plan > div { display: block; flex: 1 1 120px; max-width: none; padding: 10px 14px;
              border-radius: 4px; background: #1F7BC01F; }
.plan dt { font-size: 12px; }
.plan dd { font-size: 18px; font-weight: 700; }
.answer td { white-space: nowrap; }
.answer th { vertical-align: bottom; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 3px 10px; text-align: right; border-bottom: 1px solid #80808040; }
th:first-child, td:first-child { text-align: left; padding-left: 0; }
"""
