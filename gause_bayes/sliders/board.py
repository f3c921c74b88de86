"""Controls above a picture that follows them."""

import html
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gause_bayes.base.errors import DataError

_INCHES, _DPI = (9.6, 3.7), 110


def load_widgets() -> Any:
    """The ipywidgets module, or an error that says how to get it."""
    try:
        import ipywidgets
    except ImportError as error:
        raise ImportError(
            "The sliders need ipywidgets. In a clone of gause-bayes, run: pip install "
            '".[notebooks]". Then start Jupyter again.'
        ) from error
    return ipywidgets


class Board:
    """``draw`` fills the two panels from the controls' values, and returns a caption."""

    def __init__(self, draw: Callable[[Axes, Axes], str]) -> None:
        self.widgets, self._draw, self._held = load_widgets(), draw, True
        self._controls: list[Any] = []
        width = f"{_INCHES[0] * 100:.0f}px"
        self._picture = self.widgets.Image(layout={"width": "100%", "max_width": width})
        self._caption = self.widgets.HTML(layout={"max_width": width})
        # Notebooks typeset what stands between dollar signs.
        self._caption.add_class("tex2jax_ignore").add_class("mathjax_ignore")
        self._panel = self.widgets.Box(layout={"flex_flow": "row wrap", "max_width": width})

    def add(
        self, kind: str, description: str, first: Callable[[Any], None] | None = None, **traits: Any
    ) -> Any:
        """Add a control of this ipywidgets class. A new value goes to ``first``, then is drawn."""

        def changed(change: Any) -> None:
            with self._together():
                if first is not None:
                    first(change.new)

        control = getattr(self.widgets, kind)(
            description=description,
            tooltip=description,
            style={"description_width": "190px"},
            layout={"width": "465px", "max_width": "100%"},
            **traits,
        )
        control.observe(changed, "value")
        self._controls.append(control)
        return control

    def show(self, button: str, press: Callable[[], None]) -> Any:
        """The whole widget, drawn, with one button."""

        def pressed(_: Any) -> None:
            with self._together():
                press()

        key = self.widgets.Button(description=button)
        key.on_click(pressed)
        self._panel.children = self._controls
        self._held = False
        self._redraw()
        return self.widgets.VBox([self._panel, key, self._picture, self._caption])

    @contextmanager
    def _together(self) -> Iterator[None]:
        """Change several controls, and redraw once."""
        before, self._held = self._held, True
        try:
            yield
        finally:
            self._held = before
        if not self._held:
            self._redraw()

    def _redraw(self) -> None:
        # Not a figure of pyplot's, which a notebook would show a second time.
        figure = Figure(_INCHES, _DPI)
        # Fixed margins are faster than a layout engine, and the axes do not jump.
        margins = {"left": 0.075, "right": 0.985, "bottom": 0.14, "top": 0.91, "wspace": 0.36}
        axes: Sequence[Axes] = figure.subplots(1, 2, gridspec_kw=margins)
        for panel in axes:
            panel.spines[["top", "right"]].set_visible(False)
        try:
            caption = self._draw(*axes)
        except DataError as error:
            # An error in a callback would go to Jupyter's log, where nobody looks.
            if not self._picture.value:
                raise
            caption = f"The picture is of the last setting that worked. {error}"
        else:
            buffer = io.BytesIO()
            figure.savefig(buffer, format="png", dpi=_DPI)
            self._picture.value = buffer.getvalue()
        self._caption.value = html.escape(caption)
