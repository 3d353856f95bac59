"""The plots of a run that need no model."""

from orchestrator.reporting.charts.description import Chart
from orchestrator.reporting.charts.front import front_chart
from orchestrator.reporting.charts.levels import levels_chart
from orchestrator.reporting.charts.progress import progress_chart, timeline_chart
from orchestrator.reporting.charts.variables import scan_chart, variables_chart
from orchestrator.reporting.convergence import Curve
from orchestrator.reporting.dataset import Dataset
from orchestrator.reporting.levels import paired
from orchestrator.reporting.timeline import Timeline


def charts(data: Dataset, timeline: Timeline | None, curve: Curve | None = None) -> dict[str, Chart]:
    """The charts that have something to show, by name. `curve` is the hypervolume curve, if already computed."""
    run, pairs = data.run, paired(data.run)
    found = {
        "front": front_chart(data) if data.rows else None,
        "scan": scan_chart(data, list(map(data.heading, run.scored))) if run.state.evaluates and run.rows else None,
        "convergence": progress_chart(run, data.number, curve) if run.rows else None,
        "variables": variables_chart(data) if len(run.front) else None,
        "fidelity": levels_chart(run, pairs) if pairs else None,
        "timeline": timeline_chart(timeline) if timeline else None,
    }
    return {name: chart for name, chart in found.items() if chart is not None}
