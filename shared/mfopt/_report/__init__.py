"""Reports and plots. Both hosts export these very objects, and register how to read their studies."""

from typing import TYPE_CHECKING

from mfopt._report.subject import Subject, subject_of
from mfopt._util.lazy import on_first_use

REPORTS = {
    "ProgressBar": "mfopt._report.progress_bar",
    "history": "mfopt._report.table",
    "plot_front": "mfopt._report.plots.front",
    "plot_levels": "mfopt._report.plots.levels",
    "plot_outcomes": "mfopt._report.plots.outcomes",
    "plot_progress": "mfopt._report.plots.progress",
    "plot_slices": "mfopt._report.plots.slices",
    "summary": "mfopt._report.summarise",
    "surrogate": "mfopt._report.model",
}


if TYPE_CHECKING:
    from mfopt._report.model import surrogate
    from mfopt._report.plots.front import plot_front
    from mfopt._report.plots.levels import plot_levels
    from mfopt._report.plots.outcomes import plot_outcomes
    from mfopt._report.plots.progress import plot_progress
    from mfopt._report.plots.slices import plot_slices
    from mfopt._report.progress_bar import ProgressBar
    from mfopt._report.summarise import summary
    from mfopt._report.table import history
else:
    __getattr__, __dir__ = on_first_use(__name__, REPORTS)

__all__ = [
    "REPORTS",
    "ProgressBar",
    "Subject",
    "history",
    "plot_front",
    "plot_levels",
    "plot_outcomes",
    "plot_progress",
    "plot_slices",
    "subject_of",
    "summary",
    "surrogate",
]
