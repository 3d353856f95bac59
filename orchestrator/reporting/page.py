"""What the HTML pages share: templates that escape by default, plotly inside the file, and one look."""

import functools
import html
import re
from typing import Any

import jinja2
from markupsafe import Markup, escape

Figure = dict[str, Any]
"""Plotly's `data` and `layout`. Plain dicts spare a large report the time that plotly's validation takes."""

AXIS = {"gridcolor": "#e9ecf0", "zeroline": False, "automargin": True}
CONFIG = {"responsive": True, "displaylogo": False, "showSendToCloud": False}


def render(template: str, **values: Any) -> str:
    """`template` is a path within the package. It gets plotly's script as `plotly`, and its settings as `config`."""
    from plotly.offline import get_plotlyjs

    return _templates().get_template(template).render(plotly=get_plotlyjs(), config=CONFIG, **values)


@functools.cache
def _templates() -> jinja2.Environment:
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("orchestrator", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    pages.filters["commands"] = _commands
    return pages


def _commands(text: str) -> Markup:
    """Put our own commands in <code> tags. Any other backticks may come from the user, and stay as they are."""
    return Markup(re.sub(r"`(orchestrate [^`]*)`", r"<code>\1</code>", str(escape(text))))


def literal(text: str) -> str:
    """Escape a text for plotly, which would interpret tags, `%{fields}` and, in a notebook, `$formulas$`."""
    return html.escape(text, quote=False).replace("%{", "%&#123;").replace("$", "&#36;")
