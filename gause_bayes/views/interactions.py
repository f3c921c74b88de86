"""Who affects whom: the matrix of interactions, and their network."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Rectangle

from gause_bayes.base import style
from gause_bayes.base.arrays import Floats
from gause_bayes.base.checks import whole
from gause_bayes.prediction.interactions import MOST_IN_FULL, Interactions

#: The two ends of the matrix's colours.
HARMS, HELPS = "#B2182B", "#2166AC"
_WIDEST_ARROW = 4.0
_SIGNS = "▲ helps, ▼ harms, with the probability of that"


def plot_interactions(matrix: Interactions, ax: Any) -> Figure:
    """The colour is ``a`` times mean abundance, which is alike in its units."""
    names, effect, n = matrix.species, matrix.strength, len(matrix.species)
    full = n <= MOST_IN_FULL
    side = (max(3.2, 0.85 * n + 1.2) if full else max(5.0, 0.33 * n + 1.2)) / 1.35
    margin = 1.1 + 0.06 * max(map(len, names))
    size = (
        (1.12 * side + margin, side + 0.6) if full else (side + 0.85 * margin, side + 0.6 * margin)
    )
    figure, (panel,) = style.panels(1, ax, size)
    sizes = np.abs(np.nan_to_num(effect, posinf=0, neginf=0))
    # Self-limitation and a few strong terms would leave all the others pale.
    reach = float(sizes.max() if full else np.quantile(sizes[matrix.between], 0.98)) or 1.0
    image = panel.imshow(effect, cmap="RdBu", vmin=-reach, vmax=reach, aspect="auto")
    dark = sizes > 0.6 * reach
    remarks = _write_intervals(panel, matrix, dark) if full else _write_signs(panel, matrix, dark)
    shown = [style.plain(name) for name in names]
    look: dict[str, Any] = {} if full else {"size": "small"}
    slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if n > 3 else {}
    panel.set_xticks(range(n), shown, **(slant if full else {"rotation": 90}), **look)
    panel.set_yticks(range(n), shown, **look)
    panel.tick_params(length=0)
    panel.spines[:].set_visible(False)
    title = "\n".join(filter(None, [matrix.scenario.caption, *remarks]))
    style.label(panel, "effect of", "on the growth of", title)
    bar = figure.colorbar(image, ax=panel, shrink=0.7, extend="neither" if full else "both")
    time = matrix.scenario.problem.data.time_name
    bar.set_label(style.plain(f"a × mean abundance, per {time}"))
    return figure


def _hatch(ax: Axes, i: int, j: int) -> None:
    ax.add_patch(Rectangle((j - 0.5, i - 0.5), 1, 1, fill=False, hatch="///", ec="#80808050", lw=0))


def _likelier_sign(chance: float, gap: str) -> str:
    """A mark for the sign, and its probability. No number of draws shows one of 100%."""
    percent = round(100 * max(chance, 1 - chance))
    return f"{'▲' if chance > 0.5 else '▼'}{gap}{'>99' if percent > 99 else percent}%"


def _write_intervals(ax: Axes, matrix: Interactions, dark: Any) -> list[str]:
    """Each cell's estimate and interval. It returns the lines of the title."""
    n, doubts, sampled = len(matrix.species), set(), matrix.p_positive is not None
    for i, j in np.ndindex(n, n):
        estimate, lower, upper = matrix.estimate[i, j], matrix.lower[i, j], matrix.upper[i, j]
        text = f"{estimate:.3g} (fixed)"
        if lower != upper:
            between = " to " if n < 3 else "\nto "
            text = f"{estimate:.3g}\n({lower:.2g}{between}{upper:.2g})".replace("inf", "∞")
        if matrix.vague[i, j]:
            text += " *"
            doubts.add("* the data " + ("hardly changed the prior" if sampled else "leave it open"))
        if matrix.p_positive is not None and matrix.free[i, j] and lower != upper:
            text += "\n" + _likelier_sign(float(matrix.p_positive[i, j]), " ")
            doubts.add(_SIGNS)
        if lower < 0 < upper:
            _hatch(ax, i, j)
            doubts.add("hatched: the sign is in doubt")
        ink = "white" if dark[i, j] else "black"
        ax.text(j, i, text.replace("-", "−"), ha="center", va="center", size="small", color=ink)
    what = "median" if sampled else "estimate"
    return [f"a: {what} and {100 * matrix.prob:g}% interval", *sorted(doubts)]


def _write_signs(ax: Axes, matrix: Interactions, dark: Any) -> list[str]:
    """How sure each cell's sign is. It returns the lines of the title."""
    clear, strangers, chance = matrix.clear, matrix.never_met, matrix.p_positive
    numbered = matrix.free & matrix.between & ~strangers & (chance is not None)
    for i, j in np.argwhere(matrix.between).tolist():
        ink = "white" if dark[i, j] else "black" if clear[i, j] else "#777777"
        look: dict[str, Any] = {"ha": "center", "va": "center", "color": ink}
        if strangers[i, j]:
            ax.text(j, i, "×", size=9, **look)
        elif chance is not None and numbered[i, j]:
            weight = "bold" if clear[i, j] else "normal"
            ax.text(j, i, _likelier_sign(chance[i, j], "\n"), size=5.5, weight=weight, **look)
        elif clear[i, j]:
            ax.text(j, i, "•", size=9, **look)
    for cell in ax.texts:  # They lie within the panel, and measuring hundreds would be slow.
        cell.set_in_layout(False)
    sure = "supported by the data"
    remarks = {
        f"{_SIGNS}. Bold: {sure}.": numbered,
        f"• {sure}.": clear & matrix.between & ~numbered,
        "× the pair never met.": strangers,
    }
    return [" ".join(text for text, cells in remarks.items() if cells.any())]


def plot_network(matrix: Interactions, most: int, ax: Any) -> Figure:
    """The species on a circle, with an arrow for each of the strongest clear interactions."""
    names, shown = matrix.species, matrix.strongest(whole(most, "most"))
    n, longest = len(names), min(max(map(len, names)), 30)
    side = float(np.clip(3.4 + 0.12 * n, 4, 9)) + 0.11 * longest
    figure, (panel,) = style.panels(1, ax, (side / 1.35, (side + 0.8) / 1.35))
    angles = np.pi / 2 - 2 * np.pi * (np.arange(n) + 0.5) / n
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    abundance = matrix.scenario.problem.scaling.abundance
    areas = 25 + 275 * abundance / abundance.max()
    panel.scatter(places[:, 0], places[:, 1], s=areas, color=style.INK, zorder=3)
    for name, angle, place in zip(names, angles, places, strict=True):
        _name(panel, textwrap.fill(name, 30), angle, place, upright=n <= MOST_IN_FULL)
    sizes = np.array([abs(matrix.strength[pair]) for pair in shown])
    for (i, j), size in zip(shown[::-1], sizes[::-1], strict=True):
        width = max(_WIDEST_ARROW * size / sizes[0], 0.6)
        arrow = FancyArrowPatch(
            places[j],
            places[i],
            arrowstyle="-|>",
            connectionstyle="arc3,rad=0.12",
            mutation_scale=8 + 2 * width,
            shrinkA=np.sqrt(areas[j]) / 2 + 1,
            shrinkB=np.sqrt(areas[i]) / 2 + 2,
            color=HELPS if matrix.estimate[i, j] > 0 else HARMS,
            linewidth=width,
            alpha=0.75,
            gid=matrix.label(i, j),
        )
        panel.add_patch(arrow)
    edge = 1.12 * side / (side - 0.15 * longest - 0.2)
    panel.set(xlim=(-edge, edge), ylim=(-edge, edge), aspect="equal")
    panel.set_axis_off()
    keys = [
        Line2D([], [], color=HARMS, linewidth=2, label="harms"),
        Line2D([], [], color=HELPS, linewidth=2, label="helps"),
        style.key("larger if more abundant", style.INK, "o"),
    ]
    return style.finish(figure, panel, ax is None, keys, _network_title(matrix, sizes))


def _name(ax: Axes, name: str, angle: float, place: Floats, upright: bool) -> None:
    """Outside the circle: level if there is room, and otherwise along the radius."""
    left = place[0] < -1e-9
    turn = 0.0 if upright else np.degrees(angle) + 180 * left
    look: dict[str, Any] = {"ha": "right" if left else "left", "va": "center", "size": "small"}
    if upright and abs(place[0]) < 1e-9:
        look |= {"ha": "center", "va": "top"}
    text = style.plain(name)
    ax.annotate(
        text,
        (place[0], place[1]),
        (13 * place[0], 13 * place[1]),
        textcoords="offset points",
        rotation=turn,
        rotation_mode="anchor",
        **look,
    )


def _network_title(matrix: Interactions, sizes: Floats) -> str:
    supported = matrix.table().supported
    text = f"The data support {(clear := supported.sum())} of {len(supported)} interactions"
    if clear:
        text += f", of which at most about {100 * matrix.false_share:.2g}% are false"
    if len(sizes) < clear:
        text += f". The {len(sizes)} strongest are drawn"
    if len(sizes):
        time = matrix.scenario.problem.data.time_name
        text += f". Width is a × mean abundance, up to {sizes[0]:.2g} per {time}"
    caption = matrix.scenario.caption
    return f"At {caption}: {text}." if caption else f"{text}."
