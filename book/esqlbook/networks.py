"""Pictures of a network: its diagram, drawn from its own parameters, and maps of a policy."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch, Rectangle

from esqlkit._checks import one_of
from esqlkit._types import Array
from esqlkit.networks.compose import Network
from esqlkit.networks.mimo_interference import MimoInterference
from esqlkit.networks.mimo_mobile import MimoMobile
from esqlkit.networks.miso_interference import MisoInterference
from esqlkit.networks.miso_relays import MisoRelays
from esqlkit.viz.style import BLUE, GREEN, GREY, INK, ORANGE, VERMILION, WIDTH, subplots

Point = tuple[float, float]
Key = dict[str, str]  # what each colour of arrow means

# Pale grey, then Paul Tol's light scheme, which is made to lie under dark text.
FILLS = ("#EEEEEE", "#77AADD", "#EE8866", "#EEDD88", "#44BB99", "#FFAABB", "#99DDFF", "#BBCC33", "#AAAA00")
_ROW, _RADIUS, _TX, _RX = 1.9, 0.45, 3.7, 9.3  # on a canvas 10 wide


def _column(x: float, count: int, step: float = _ROW) -> list[Point]:
    return [(x, step * ((count - 1) / 2 - i)) for i in range(count)]


def _text(ax: Axes, at: Point, text: str, **style: Any) -> None:
    style.setdefault("color", INK)
    ax.text(*at, text, ha="center", va="center", zorder=5, **style)


def _node(ax: Axes, at: Point, name: str, fill: str, radius: float = _RADIUS) -> Circle:
    disc = Circle(at, radius, facecolor=fill, edgecolor=INK, zorder=4)
    ax.add_patch(disc)
    _text(ax, at, name, size=11.5)
    return disc


def _arrow(ax: Axes, start: Any, end: Any, color: str, bend: float = 0, **style: Any) -> None:
    """An arrow between two points, or two nodes."""
    ends = [getattr(place, "center", place) for place in (start, end)]
    discs = {f"patch{side}": place for side, place in zip("AB", (start, end), strict=True) if isinstance(place, Circle)}
    look: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 14, "linewidth": 1.6, "zorder": 3, "clip_on": False}
    look |= discs | style
    ax.add_patch(FancyArrowPatch(ends[0], ends[1], color=color, connectionstyle=f"arc3,rad={bend}", **look))


def _link(ax: Axes, start: Circle, end: Circle, quality: float, along: float) -> None:
    """A channel, as heavy as ``quality`` and labelled with it."""
    _arrow(ax, start, end, BLUE, linewidth=0.3 + 3.5 * quality**2)
    x, y = (1 - along) * np.array(start.center) + along * np.array(end.center)
    _text(ax, (x, y), f"{quality:.0%}", color=BLUE, size=11.5, bbox={"fc": "white", "ec": "none", "pad": 1})


def _transmitters(ax: Axes, count: int, store: str, cells: int, inflow: str, step: float = _ROW) -> list[Circle]:
    """A column of transmitters, each behind its buffer or battery."""
    nodes = []
    for i, (x, y) in enumerate(_column(_TX, count, step), 1):
        for left in np.linspace(1.5, 3.1, cells, endpoint=False):
            ax.add_patch(Rectangle((left, y - 0.25), 1.6 / cells, 0.5, facecolor=FILLS[3], edgecolor=INK, lw=0.7))
        _arrow(ax, (0.2, y), (1.5, y), GREY)
        _text(ax, (0.75, y + 0.5), inflow, size=11)
        _text(ax, (2.3, y - 0.5), f"{store} of {cells}", size=11)
        nodes.append(_node(ax, (x, y), f"TX{i}", FILLS[6]))
    return nodes


def _miso_interference(ax: Axes, mdp: Network) -> Key:
    p = mdp.parameters
    senders = _transmitters(ax, p.transmitters, "buffer", p.buffer, f"arrival\n{p.arrival:g}")
    receiver = _node(ax, (_RX, senders[0].center[1]), "RX", FILLS[2])
    for sender, up in zip(senders, np.linspace(p.near_uptrend, p.far_uptrend, p.transmitters), strict=True):
        levels = np.arange(p.channel_states)
        shares = up**levels * (1 - up) ** levels[::-1]  # the stationary law of a birth-death chain
        _link(ax, sender, receiver, float(shares @ p.success() / shares.sum()), 0.5)
    for upper, lower in itertools.pairwise(senders):
        _arrow(ax, upper, lower, VERMILION, arrowstyle="<|-|>")
        loss = min(p.interference / p.spacing, 1)
        _text(ax, (_TX + 0.5, upper.center[1] - _ROW / 2), f"{loss:.0%}", color=VERMILION, size=11.5)
    return {BLUE: "channel: mean success of a lone packet", VERMILION: "interference: chance of destroying a packet"}


def _miso_relays(ax: Axes, mdp: Network) -> Key:
    p = mdp.parameters
    senders = _transmitters(ax, p.transmitters, "battery", p.battery, f"harvest\n{p.harvest:g}", 2.4)
    relays = [_node(ax, at, f"R{r}", FILLS[4]) for r, at in enumerate(_column(6.5, p.relays, 1.5), 1)]
    receiver = _node(ax, (_RX, 0), "RX", FILLS[2])
    for sender in senders:
        y = sender.center[1]
        _arrow(ax, sender, receiver, VERMILION, -0.4 * np.sign(y) if y else -0.4 * (p.relays % 2))
        for relay in relays:
            _arrow(ax, sender, relay, BLUE)
    for relay in relays:
        _arrow(ax, relay, receiver, GREEN)
    return {
        VERMILION: f"direct: good {p.direct_good:.0%} of the time, energy {p.direct_energy}",
        BLUE: f"uplink: good {p.uplink_good:.0%} of the time, energy {p.relay_energy}",
        GREEN: f"downlink: good {p.downlink_good:.0%} of the time; noise spoils {1 - p.relay_survival():.0%}",
    }


def _mimo_interference(ax: Axes, mdp: Network) -> Key:
    p = mdp.parameters
    senders = _transmitters(ax, p.transmitters, "buffer", p.buffer, f"arrival\n{p.arrival:g}")
    receivers = [_node(ax, at, f"RX{r}", FILLS[2]) for r, at in enumerate(_column(_RX, p.receivers), 1)]
    for (i, r), share in np.ndenumerate(p.good_share()):
        _link(ax, senders[i], receivers[r], share, 0.79 if p.transmitters == 2 else 0.86)
    return {BLUE: "channel: share of the time that it is good"}


def _mimo_mobile(ax: Axes, mdp: Network) -> Key:
    p = mdp.parameters
    radius = 0.065 * max(p.width, p.height)
    for x, y in itertools.product(range(p.width), range(p.height)):
        ax.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor="#F7F7F7", edgecolor="#CCCCCC"))
    receivers = [_node(ax, at, f"RX{r}", FILLS[2], radius) for r, at in enumerate(p.receiver_cells(), 1)]
    cells = mdp.parts["position1"]
    places = [(2 * i + 1) * len(cells) // (2 * p.transmitters) for i in range(p.transmitters)]
    state = np.ravel_multi_index(places, mdp.structure.sizes)
    served_by = list(mdp.decode_action(mdp.costs[state].argmin()).values())
    for i, (place, speed) in enumerate(zip(places, p.transmitter_speeds(), strict=True)):
        sender = _node(ax, cells[place], f"TX{i + 1}", FILLS[6], radius)
        _arrow(ax, sender, receivers[served_by[i] - 1], INK, linewidth=2.2)
        for to in np.flatnonzero(mdp.tables[i][0, place]):
            if to != place:
                _arrow(ax, sender, cells[to], VERMILION, 0.4 * (speed > 1), linewidth=1.2)
    ax.set_axis_on()
    ax.set(xticks=range(p.width), yticks=range(p.height), xlabel="$x$", ylabel="$y$")
    ax.spines[:].set_visible(False)
    ax.grid(False)
    return {VERMILION: "possible next moves", INK: "the cheapest association"}


def _dependencies(ax: Axes, mdp: Network) -> Key:
    """Any network: controls on the left, the parts that read something in the middle, the others on the right."""
    structure, names, knobs = mdp.structure, list(mdp.parts), list(mdp.controls)
    driven = [name for i, name in enumerate(names) if structure.parents[i] or structure.controls[i]]
    free = [name for name in names if name not in driven]
    nodes, values = {}, mdp.parts | mdp.controls
    for x, group, fill in ((1.2, knobs, FILLS[3]), (5, driven, FILLS[6]), (8.8, free, FILLS[0])):
        for name, at in zip(group, _column(x, len(group), 2.1), strict=True):
            nodes[name] = _node(ax, at, f"{name}\n{len(values[name])} values", fill, 0.8)
    for i, name in enumerate(names):
        for control in structure.controls[i]:
            _arrow(ax, nodes[knobs[control]], nodes[name], ORANGE)
        for parent in (names[j] for j in structure.parents[i]):
            _arrow(ax, nodes[parent], nodes[name], BLUE, 0.9 * (parent in driven))
    return {ORANGE: "a control moves a part", BLUE: "a part's move depends on another part"}


_DRAWINGS: dict[type, Callable[[Axes, Network], Key]] = {
    MisoInterference: _miso_interference,
    MisoRelays: _miso_relays,
    MimoInterference: _mimo_interference,
    MimoMobile: _mimo_mobile,
}


def diagram(mdp: Network) -> Figure:
    """Draw one of the four networks from its parameters. For any other, draw which parts depend on which."""
    if not isinstance(mdp, Network):
        raise TypeError(f"a diagram needs a Network, not {type(mdp).__name__}")
    figure, ax = subplots()
    ax.set(aspect="equal", xmargin=0.01, ymargin=0.07)
    ax.set_axis_off()
    key = _DRAWINGS.get(type(mdp.parameters), _dependencies)(ax, mdp)
    ax.autoscale_view()
    figure.set_figheight(min(WIDTH * ax.dataLim.height / ax.dataLim.width * 1.14, 4.6) + 0.3 * len(key))
    figure.legend([Line2D([], [], color=color) for color in key], key.values(), loc="outside lower center")
    return figure


def state_slice(mdp: Network, values: Any, x: str, y: str, **fixed: Any) -> Array:
    """``values`` (S,) as the parts ``x`` and ``y`` vary, with a row for each value of ``y``.

    Every other part is held at its value in ``fixed``, or else at its first value.
    """
    if np.shape(values) != (mdp.n_states,):
        raise ValueError(f"values must have shape ({mdp.n_states},), one for each state, not {np.shape(values)}")
    if one_of("part", x, mdp.parts) == one_of("part", y, mdp.parts):
        raise ValueError(f"x and y must be two different parts, not both {x!r}")
    held = {name: choices[0] for name, choices in mdp.parts.items()} | fixed
    states = [[mdp.encode_state(**held | {x: across, y: up}) for across in mdp.parts[x]] for up in mdp.parts[y]]
    return np.asarray(values)[states]


def policy_maps(
    panels: Mapping[str, Any],
    labels: Sequence[str],
    *,
    xlabel: str,
    ylabel: str,
    rows: Sequence[str] | None = None,
    columns: int = 2,
    height: float | None = None,
) -> Figure:
    """Grids of decisions, each cell coloured and labelled.

    Args:
        panels: For each title, a 2-D array of positions in ``labels``, row 0 at the bottom. A cell of -1 stays empty.
        labels: A short text for each decision. The first is drawn in grey, which suits doing nothing.
        xlabel, ylabel: What the columns and the rows are.
        rows: A name for each row; by default its number.
        columns: Panels side by side.
        height: Of the whole figure, in inches.
    """
    grids = {title: np.asarray(grid) for title, grid in panels.items()}
    for title, grid in grids.items():
        if grid.ndim != 2 or not np.isin(grid, range(-1, len(labels))).all():
            raise ValueError(f"the panel {title!r} must be a 2-D array of numbers from -1 to {len(labels) - 1}")
    used = np.unique(np.concatenate([[-1, 0], *(grid.ravel() for grid in grids.values())]))
    colours = ListedColormap(["white", FILLS[0], *itertools.islice(itertools.cycle(FILLS[1:]), len(used) - 2)])
    columns = min(columns, len(grids))
    figure, axes = subplots(-(-len(grids) // columns), columns, height=height, squeeze=False, sharey=True)
    for ax in axes.flat[len(grids) :]:
        ax.remove()
    for ax, (title, grid) in zip(axes.flat, grids.items(), strict=False):
        tall, wide = grid.shape
        shades = np.searchsorted(used, grid)
        look = {"cmap": colours, "vmin": -0.5, "vmax": len(used) - 0.5, "edgecolor": "white", "linewidth": 1}
        ax.pcolormesh(np.arange(wide + 1) - 0.5, np.arange(tall + 1) - 0.5, shades, **look)
        size = min(11.5, 500 / (columns * wide * max(1.5, *(len(labels[i]) for i in used[1:]))))
        for (row, column), decision in np.ndenumerate(grid):
            if decision >= 0:
                _text(ax, (column, row), labels[decision], size=size)
        ax.set(title=title, xlabel=xlabel, xticks=range(0, wide, 1 + wide * columns // 26))
        ax.set_yticks(range(tall), rows)
        ax.spines[:].set_visible(False)
        ax.tick_params(length=0)
        ax.grid(False)
    for ax in axes[:, 0]:
        ax.set_ylabel(ylabel)
    figure.set_layout_engine("constrained", hspace=0.08)
    return figure
