"""A campaign's folder: the CSV, the tables, the plots and the page."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from kstage.bench.report import plots, tables
from kstage.bench.report.findings import TONES, Findings
from kstage.bench.report.style import render, styled
from kstage.bench.report.typesetting import latex, markdown
from kstage.bench.results.campaign import Campaign
from kstage.bench.results.rows import rows_of, write_csv
from kstage.bench.text import counted, plain
from kstage.instances.support.output import write_atomically


@dataclass(frozen=True)
class Plot:
    #: The name of its files, and of its section of the page.
    name: str
    title: str
    caption: str
    draw: Callable[[Findings], Figure | None]


PLOTS = (
    Plot(
        "gap-by-time",
        "Primal gap against time",
        "Plans come down from above, as (c − c*) / c, and claimed lower bounds come up from below. "
        "Each is the mean over the seeds and the instances, and counts 100% until it exists. A "
        "mark is a policy's last gain. A plan file that states no time is left out.",
        plots.gap_by_time,
    ),
    Plot(
        "ratio-by-stages",
        "Ratio against k",
        "A dot is one result, and a large mark is a policy's worst ratio or its geometric mean. "
        "Where Z* is not proved, the ratio is to the best plan known, and the mark is hollow. "
        "A bound is that of the worst result, in the colour of the first policy that has it.",
        plots.ratio_by_stages,
    ),
    Plot(
        "ratio-by-inflation",
        "Ratio against inflation",
        "A dot is one result, and a large mark is the geometric mean at one inflation, hollow "
        "where Z* is not proved. Where inflation varies within a tree, σ is its mean.",
        plots.ratio_by_inflation,
    ),
    Plot(
        "performance-profile",
        "Performance profile",
        "Higher and further left is better. A line ends below 100% where its policy failed or "
        "did not apply.",
        plots.performance_profile,
    ),
    Plot(
        "cost-by-stage",
        "Cost by stage",
        "Arithmetic means over the instances with a proved Z* above 0. A bar with an arrow is cut "
        "off, and ends at the figure on it.",
        plots.cost_by_stage,
    ),
)
#: The tables that are also saved as LaTeX and as Markdown.
_PAPER_TABLES = (
    tables.ranking_table,
    tables.guarantee_table,
    tables.contest_instance_table,
    tables.excess_table,
    tables.pair_table,
)
#: Earlier releases wrote this too.
_RETIRED_PLOT = "quality-by-time.svg"


def write_report(campaign: Campaign, settings: list[str]) -> None:
    """`settings` are lines for the page. The CSV is written first, since it holds every figure."""
    write_atomically(campaign.csv, write_csv(rows_of(campaign.instances)))
    findings, folder = Findings(campaign), campaign.report.parent
    saved = [make(findings) for make in _PAPER_TABLES]
    for table in saved:
        _replace(folder / f"{table.name}.tex", latex(table) if table.body else None)
        _replace(folder / f"{table.name}.md", markdown(table) if table.body else None)
    drawings = {}
    for plot in PLOTS:
        svg, pdf = _rendered(plot, findings)
        _replace(folder / f"{plot.name}.svg", svg)
        _replace(folder / f"{plot.name}.pdf", pdf)
        if svg is not None:  # Matplotlib has escaped its text
            drawings[plot.name] = Markup(svg[svg.index(b"<svg") :].decode())
    _replace(folder / _RETIRED_PLOT, None)
    write_atomically(campaign.report, _page(findings, settings, saved, drawings))


def _replace(path: Path, content: str | bytes | None) -> None:
    if content is None:
        with suppress(OSError):
            path.unlink()  # an earlier run's file would pass for this one's
    else:
        write_atomically(path, content)


def _rendered(plot: Plot, findings: Findings) -> tuple[bytes, bytes] | tuple[None, None]:
    """As SVG and as PDF, if there is anything to show. No fault in a plot may cost the report."""
    try:
        with styled():
            figure = plot.draw(findings)
            if figure is None:
                return None, None
            svg = render(figure)
            figure.set_layout_engine("none")  # it is laid out now, which takes most of the time
            return svg, render(figure, "pdf")
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        warnings.warn(f"{plot.name}: left out, since it cannot be drawn ({cause})", stacklevel=4)
        return None, None


def _page(
    findings: Findings, settings: list[str], saved: list[tables.Table], drawings: dict[str, Markup]
) -> str:
    """It opens with the plot and the table that answer the campaign's question."""
    sections: dict[str, Plot | tables.Table] = {p.name: p for p in PLOTS if p.name in drawings}
    summary, optima = tables.summary_table(findings), tables.optimum_table(findings)
    sections |= {table.name: table for table in (summary, *saved, optima) if table.body}
    if findings.is_contest:
        opening = "gap-by-time", "contest"
        sections.pop("ratio-by-stages", None)
        sections.pop("ratio-by-inflation", None)
    elif findings.is_about_guarantees:
        opening = "ratio-by-stages", "guarantees"
    else:
        opening = "performance-profile", "summary"
    first = [sections.pop(name) for name in opening if name in sections]
    return _TEMPLATES.get_template("report.html.jinja").render(
        findings=findings,
        campaign=findings.campaign,
        opening=first,
        others=sorted(sections.values(), key=lambda section: section is not summary),
        results=tables.result_table(findings),
        drawings=drawings,
        saved=[table.name for table in saved],
        settings=list(dict.fromkeys(settings)),
        written=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        tones=TONES,
        counted=counted,
    )


def _shown(value: object) -> object:
    if value is None:
        return ""
    return value if isinstance(value, Markup) else plain(value)


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("kstage.bench.report", ""),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=_shown,
)
