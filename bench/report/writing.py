"""Writing a campaign's folder: the CSV, the tables, the plots and the page."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files
from pathlib import Path

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from kstage.bench import text
from kstage.bench.evaluation.yardsticks import Yardsticks
from kstage.bench.report import cells, cost_plots, gap_plot, ratio_plots, summary
from kstage.bench.report.contest_tables import instances_table, ranking_table
from kstage.bench.report.headlines import headlines
from kstage.bench.report.style import Look, looks, render, styled
from kstage.bench.report.tables import ResultTable, tables
from kstage.bench.report.typesetting import latex, markdown
from kstage.bench.results.campaign import Campaign
from kstage.bench.results.contest import is_contest
from kstage.bench.results.model import InstanceResults
from kstage.bench.results.rows import rows_of, write_csv
from kstage.bench.results.scores import labels, score_rows
from kstage.instances.support.output import write_atomically


@dataclass(frozen=True)
class Plot:
    file: str
    title: str
    caption: str
    draw: Callable[[Sequence[InstanceResults], dict[str, Look]], Figure | None]


PLOTS = (
    Plot(
        "gap-by-time.svg",
        "Gap against time",
        "Plans come down from above, as (c − c*) / c, and claimed lower bounds come up from below. "
        "Each is the mean over the seeds and the instances, and counts 100% until it exists. A "
        "mark is a policy's last gain. A plan file that states no time is left out.",
        gap_plot.against_time,
    ),
    Plot(
        "ratio-by-stages.svg",
        "Ratio against k",
        "A dot is one result. The solid lines follow the worst ratio in the row with a dashed "
        "bound, and the geometric mean in the other. Without a bound, here and below, an axis "
        "of ratios is stretched near 1.",
        ratio_plots.against_stages,
    ),
    Plot(
        "ratio-by-inflation.svg",
        "Ratio against inflation",
        "A large mark is the geometric mean of the results at one inflation. Where inflation "
        "varies within a tree, σ is its mean.",
        ratio_plots.against_inflation,
    ),
    Plot(
        "performance-profile.svg",
        "Performance profile",
        "Higher and further left is better. A line ends below 100% where its policy failed or "
        "did not apply.",
        cost_plots.profile,
    ),
    Plot(
        "cost-by-stage.svg",
        "Cost by stage",
        "Arithmetic means over the instances with a proved Z* above 0. A bar with an arrow is cut "
        "off, and ends at the figure on it.",
        cost_plots.by_stage,
    ),
)
#: Earlier releases wrote this too.
_RETIRED_PLOT = "quality-by-time.svg"


def write_report(campaign: Campaign, settings: list[str]) -> None:
    """`settings` are lines for the page. The CSV is written first, since it holds every figure."""
    write_atomically(campaign.csv, write_csv(rows_of(campaign.instances)))
    rows, policies = score_rows(campaign.instances), labels(campaign.instances)
    contest = is_contest(campaign.instances)
    contestants = rows if contest else []
    filled = []
    for table in ranking_table(contestants), instances_table(contestants), *tables(rows, policies):
        for suffix, typeset in (".tex", latex), (".md", markdown):
            path = campaign.report.with_name(table.file + suffix)
            _replace(path, typeset(table) if table.body else None)
        filled += [table] * bool(table.body)
    drawn = {}
    for plot in PLOTS:
        svg, pdf = _rendered(plot, campaign.instances, looks(policies))
        path = campaign.report.with_name(plot.file)
        _replace(path, svg)
        _replace(path.with_suffix(".pdf"), pdf)
        if svg is not None:  # Matplotlib has escaped its text
            drawn[plot] = Markup(svg[svg.index(b"<svg") :].decode())
    _replace(campaign.report.with_name(_RETIRED_PLOT), None)
    write_atomically(campaign.report, _page(campaign, settings, filled, drawn))


def _replace(path: Path, content: str | bytes | None) -> None:
    if content is None:
        with suppress(OSError):
            path.unlink()  # an earlier run's file would pass for this one's
    else:
        write_atomically(path, content)


def _rendered(
    plot: Plot, instances: Sequence[InstanceResults], styles: dict[str, Look]
) -> tuple[bytes, bytes] | tuple[None, None]:
    """As SVG and as PDF, if there is anything to show. No fault in a plot may cost the report."""
    try:
        with styled():
            figure = plot.draw(instances, styles)
            if figure is None:
                return None, None
            svg = render(figure)
            figure.set_layout_engine("none")  # it is laid out now, which takes most of the time
            return svg, render(figure, "pdf")
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        warnings.warn(f"{plot.file}: left out, since it cannot be drawn ({cause})", stacklevel=4)
        return None, None


def _page(
    campaign: Campaign, settings: list[str], filled: list[ResultTable], plots: dict[Plot, Markup]
) -> str:
    seeds = {result.seed for instance in campaign.instances for result in instance.results}
    return _template().render(
        campaign=campaign,
        headlines=headlines(campaign),
        contest=is_contest(campaign.instances),
        plots=plots,
        tables=filled,
        settings=list(dict.fromkeys(settings)),
        one_seed=len(seeds) == 1,
        yardsticks=[field.name for field in fields(Yardsticks)],
        written=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        style=Markup(_asset("report.css")),
        script=Markup(_asset("report.js")),
        cells=cells,
        summary=summary,
        text=text,
    )


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_shown,
    )
    return environment.from_string(_asset("report.html.jinja"))


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text("utf-8")


def _shown(value: object) -> object:
    if value is None:
        return ""
    return value if isinstance(value, Markup) else text.plain(value)
