"""A report as a list of sections, and their rendering. All text is escaped, and figures are inert images."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import jinja2
import matplotlib
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

_SVG_DPI = 72
_STYLE = {
    "figure.constrained_layout.use": True,
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "svg.fonttype": "none",  # the browser draws the text, so names in any script show
    "svg.hashsalt": "fleetbid",
    "text.parse_math": False,  # a $ in a name is a dollar sign
    "text.usetex": False,
}
# Okabe and Ito's palette, which colour-blind readers can tell apart.
_PALETTE = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#6A3D9A",
    "#8C564B",
    "#555555",
    "#99991F",
)


def palette(count: int) -> list[str]:
    return [_PALETTE[number % len(_PALETTE)] for number in range(count)]


def colours(names: Sequence[str]) -> dict[str, str]:
    return dict(zip(names, palette(len(names)), strict=True))


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    rows: Sequence[Mapping[str, str]] = ()
    text_columns: int = 1
    """How many of the table's first columns are text rather than numbers."""
    draw: Callable[[], Figure] | None = None
    code: str = ""
    folded: bool = False


def render(
    title: str,
    lead: str,
    sections: Sequence[Section],
    *,
    tiles: Sequence[tuple[str, str]] = (),
    notes: Sequence[str] = (),
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    template = environment.get_template("page.html.jinja")
    return template.render(title=title, lead=lead, sections=sections, tiles=tiles, notes=notes, image=_image)


def _laid_out(figure: Figure) -> Figure:
    """With its layout fixed. Left to do that, `savefig` would draw everything twice."""
    if engine := figure.get_layout_engine():
        FigureCanvasSVG(figure)
        figure.set_dpi(_SVG_DPI)
        engine.execute(figure)
        with matplotlib.rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
            figure.set_layout_engine(None)
    return figure


def _image(draw: Callable[[], Figure]) -> str:
    svg = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        _laid_out(draw()).savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
