"""The ways to look at a result, shared by reductions and plans."""

from __future__ import annotations

from abc import ABC, abstractmethod

import plotly.graph_objects as go
from matplotlib.axes import Axes

from .._common.files import PathLike, write_text
from .interactive import interactive_map
from .report import report_html, summary_html
from .scene import Scene
from .static import draw_convergence, draw_map

_PLAIN = str.maketrans({"×": "x", "−": "-"})  # some consoles' code pages lack these


class Displayed(ABC):
    @abstractmethod
    def _scene(self) -> Scene: ...

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a map, or a graph layout where the buses have no coordinates.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Those drawn on.

        Examples
        --------
        >>> ax = plan.plot()
        """
        return draw_map(self._scene(), ax)

    def plot_convergence(self, ax: Axes | None = None) -> Axes:
        """Draw how cost and bound developed.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Those drawn on.

        Examples
        --------
        >>> ax = plan.plot_convergence()
        """
        return draw_convergence(self._scene(), ax)

    def explore(self) -> go.Figure:
        """Make an interactive map with tooltips.

        Returns
        -------
        plotly.graph_objects.Figure
            It needs no internet.

        Examples
        --------
        >>> figure = plan.explore()
        """
        return interactive_map(self._scene())

    def to_html(self, path: PathLike) -> None:
        """Write a report that opens offline.

        Parameters
        ----------
        path : path
            It is replaced only once the new file is whole.

        Examples
        --------
        >>> reduced.tep.to_html("reduced.html")
        """
        write_text(path, report_html(self._scene(), None))

    def __repr__(self) -> str:
        scene = self._scene()
        width = max(map(len, scene.facts))
        lines = [
            scene.title,
            *(f"  ! {news}" for news in scene.bad_news),
            *(f"  {name:<{width}}  {value}" for name, value in scene.facts.items()),
        ]
        return "\n".join(lines).translate(_PLAIN)

    def _repr_html_(self) -> str | None:
        return summary_html(self._scene())
