"""How the terminal and the page put one result into words."""

from kstage.bench.evaluation.evaluating import Evaluation
from kstage.bench.results.model import InstanceResults, Reference, Result
from kstage.bench.text import counted, duration, figure, span

#: The same for Z* and for exact costs, so that an optimal plan never seems to beat Z*.
_DIGITS = 9
#: For a sampled cost, and for the ends of a bracket.
_ROUGH_DIGITS = 5
SAMPLED = "~"
STATISTICAL = "†"
UNPROVED = "‡"
REPORTED = "§"
MARKS = {
    SAMPLED: "sampled; the report and the CSV give the 95% interval",
    STATISTICAL: "rests on Lemma 1's lower bound for Z*, which holds with 95% confidence",
    UNPROVED: "against the best plan known where Z* is not proved; against Z* it may be higher",
    REPORTED: "the time that its plan file reports; kstage did not measure it",
}
#: The least gap, in per cent, that two decimals show, and that from which a gap has no decimals.
_LEAST_GAP, _LARGE_GAP = 0.01, 1000


def shape(instance: InstanceResults) -> str:
    if instance.scenarios is None:
        return "unreadable"
    return f"{instance.problem}, k = {instance.stages}, {counted(instance.scenarios, 'scenario')}"


def optimum(reference: Reference) -> str:
    if reference.optimum is not None:
        return figure(reference.optimum, _DIGITS)
    return span(*reference.bracket, _ROUGH_DIGITS) + STATISTICAL * reference.statistical


def cost(evaluation: Evaluation) -> str:
    if evaluation.exact:
        return figure(evaluation.mean, _DIGITS)
    return SAMPLED + figure(evaluation.mean, _ROUGH_DIGITS)


def ratio_figure(value: float | None) -> str:
    return f"{value:.3f}" if value is not None and value < 1000 else figure(value, 4)


def ratio(evaluation: Evaluation) -> str:
    if evaluation.optimum is None:
        return span(*evaluation.ratio_bracket, 3) + STATISTICAL * evaluation.statistical
    return SAMPLED * (not evaluation.exact) + ratio_figure(evaluation.ratio)


def bound(evaluation: Evaluation) -> str:
    return "none" if evaluation.bound is None else figure(evaluation.bound, 4)


def verdict(result: Result) -> str:
    return (result.evaluation.verdict if result.evaluation else result.status).value


def proof(reference: Reference) -> str:
    if reference.optimum is not None:
        return "recorded" if reference.status == "recorded" else "optimal"
    return "failed" if reference.status == "failed" else "not proved"


def per_cent(fraction: float) -> str:
    """Only 0 reads 0.00."""
    gap = 100 * fraction
    if 0 < gap < _LEAST_GAP:
        return f"<{_LEAST_GAP}"
    return f"{gap:.2f}" if gap < _LARGE_GAP else figure(gap, 4)


def time(result: Result) -> str:
    if result.evaluation and result.timing is None:
        return "unknown"
    return duration(result.plan_seconds) + REPORTED * (result.timing == "reported")
