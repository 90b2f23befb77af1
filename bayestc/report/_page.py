"""Rendering a template to one file that needs nothing else."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from bayestc.tables._write import replacing

_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.PackageLoader("bayestc.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def write_page(template: str, path: str | Path, **context: Any) -> None:
    page = _ENVIRONMENT.get_template(template).render(context)
    with replacing(Path(path)) as partial:
        partial.write_text(page, encoding="utf-8")


def embed(figure: Figure) -> str:
    """Return the figure as the `src` of an image."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
