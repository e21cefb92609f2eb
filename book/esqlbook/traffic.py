"""The tables and sliders that show a network in an engineer's units: throughput, loss, delay and energy."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import esqlkit as ek
from esqlkit._types import Array
from esqlkit.networks.figures import figures
from esqlkit.networks.parts import Buffer, tabulated
from esqlkit.networks.stationary import stationary
from esqlkit.viz.controls import Slider
from esqlkit.viz.explorer import explore
from esqlkit.viz.panels import Line, Lines, Panel, Readout
from esqlkit.viz.style import GREY, INDIGO, METHODS, ORANGE, PINK, SKY

# For each figure: its heading, its axis label, and its format.
FIGURES = {
    "cost": ("cost", "cost per slot", ".3f"),
    "throughput": ("throughput", "packets delivered per slot", ".3f"),
    "rate": ("rate", "bit/s/Hz", ".2f"),
    "drop_rate": ("dropped", "share of packets dropped", ".1%"),
    "delay": ("delay", "mean delay, in slots", ".2f"),
    "transmissions": ("sent", "transmissions per slot", ".2f"),
    "energy": ("energy", "energy units per slot", ".2f"),
    "outage": ("outage", "share of slots with an empty battery", ".1%"),
}
# For each policy that is not learned: its label, colour and marker.
RULES = {
    "optimal": ("Optimal", INDIGO, "o"),
    "max-weight": ("MaxWeight", ORANGE, "s"),
    "best-channel": ("Best channel", PINK, "^"),
    "longest-queue": ("Longest queue", SKY, "v"),
    "random": ("Random", GREY, "D"),
}


def label(policy: str) -> str:
    """How a rule or a method is named on the page."""
    return RULES[policy][0] if policy in RULES else METHODS[policy].label if policy in METHODS else policy


def long_runs(
    network: ek.Network, best: ek.Solution, runs: Mapping[str, Sequence[ek.Run]], rules: Mapping[str, Array]
) -> dict[str, list[dict[str, float]]]:
    """The long-run figures of the optimal policy, of every run of each learner, and of each rule."""
    found = {"optimal": [ek.long_run(network, best.policy)]}
    policies = {method: [run.policy for run in group] for method, group in runs.items()}
    for name, group in (policies | {name: [rule] for name, rule in rules.items()}).items():
        try:
            found[name] = [ek.long_run(network, policy) for policy in group]
        except RuntimeError as error:  # a half-learned policy can have a trap that takes ages to reach
            print(f"{label(name)} has no figures: {error}.")
            found[name] = [dict.fromkeys(found["optimal"][0], np.nan)]
    return found


def figure_table(found: Mapping[str, Sequence[Mapping[str, float]]], without: Sequence[str] = ()) -> pd.DataFrame:
    """A row of text for each policy: the mean of its figures over runs, and half the 95% interval of its cost."""
    rows = {}
    for policy, runs in found.items():
        names = [name for name in FIGURES if name in runs[0] and name not in without]
        row = {FIGURES[name][0]: format(np.mean([run[name] for run in runs]), FIGURES[name][2]) for name in names}
        if len(runs) > 1:
            mean, _, high = ek.interval([run["cost"] for run in runs])
            row["cost"] += f"\u00a0±\u00a0{high - mean:.3f}"
        rows[label(policy)] = row
    return pd.DataFrame(rows).T.rename_axis("policy")


def mean_figures(found: Mapping[str, Sequence[Mapping[str, float]]]) -> pd.DataFrame:
    """The numbers behind :func:`figure_table`, with a row for each policy and a column for each figure."""
    return pd.DataFrame({policy: pd.DataFrame(runs).mean() for policy, runs in found.items()}).T


def against_simulation(network: ek.Network, policy: Array, seed: int) -> tuple[pd.DataFrame, bool]:
    """Exact figures beside those of 10,000 simulated slots, and whether each is within its interval.

    An interval is three standard errors each way, from 20 batches that follow 500 slots of warm-up.
    """
    exact, run = ek.long_run(network, policy), ek.simulate(network, policy, 10_500, seed, flows=True)[500:]
    means = run.groupby(np.arange(len(run)) // 500).mean(numeric_only=True)
    batches = pd.DataFrame([figures(network, row) for _, row in means.iterrows()])
    middle, half = batches.mean(), 3 * batches.sem()
    rows = {}
    for name in batches:
        heading, form = FIGURES[name][0], ".2%" if "%" in FIGURES[name][2] else ".3f"
        rows[heading] = {"exact": f"{exact[name]:{form}}", "simulated": f"{middle[name]:{form}} ± {half[name]:{form}}"}
    agree = all(abs(middle[name] - exact[name]) <= half[name] for name in batches)
    return pd.DataFrame(rows).T.rename_axis("figure"), agree


def capacity(network: ek.Network) -> float:
    """The highest arrival rate, the same at every buffer, that some scheduler could serve with unlimited buffers.

    A linear programme chooses how often to take each action in each joint state of the channels.
    """
    parts = list(network.components.values())
    code = network.structure.state_code([i for i, part in enumerate(parts) if not isinstance(part, Buffer)])
    shares = np.bincount(code, stationary(network, ek.heuristic(network, "random"), 0, 1e-6))
    example = np.unique(code, return_index=True)[1]

    def service(queue: Buffer) -> Array:
        rates = tabulated(network, queue, lambda level, *read: {"rate": sum(queue.attempts(*read))})["rate"]
        return np.append(-(shares[:, None] * rates[example]).ravel(), 1)

    served = [service(part) for part in parts if isinstance(part, Buffer)]
    one_action = np.pad(np.repeat(np.eye(len(shares)), network.n_actions, axis=1), ((0, 0), (0, 1)))
    goal = np.append(np.zeros(len(shares) * network.n_actions), -1)
    return float(-linprog(goal, served, np.zeros(len(served)), one_action, np.ones(len(shares))).fun)


@cache
def figures_at(name: str, policy: str, **parameters: float) -> dict[str, float]:
    """The long-run figures of a rule, or of the ``"optimal"`` policy, on one of the four networks."""
    network = ek.NETWORKS[name].from_names(parameters, "parameter").build()
    return ek.long_run(network, ek.solve(network).policy if policy == "optimal" else ek.heuristic(network, policy))


def _line(policy: str, x: Sequence[float], y: Sequence[float]) -> Line:
    name, color, marker = RULES[policy]
    return Line(x, y, name, color=color, marker=marker, linestyle=":" if policy == "random" else "-")


def explore_load(
    name: str, policies: Sequence[str], loads: Sequence[float], slider: Slider, limits: Mapping[str, float], hint: str
) -> None:
    """Draw figures against the arrival rate, while a slider moves another parameter. ``limits`` has each axis's top."""

    def panels(**setting: float) -> list[Panel]:
        found = {policy: [figures_at(name, policy, arrival=load, **setting) for load in loads] for policy in policies}
        return [
            Lines(
                [_line(policy, loads, [point[figure] for point in found[policy]]) for policy in policies],
                xlabel="arrivals per transmitter per slot",
                ylabel=FIGURES[figure][1],
                ylim=(0, top),
            )
            for figure, top in limits.items()
        ]

    explore(panels, slider, hint=hint)


def explore_weight(name: str, rules: Sequence[str], slider: Slider, x: str, y: str, hint: str) -> None:
    """Draw the optimal policy's figure ``y`` against ``x`` as a slider moves a cost weight, with rules as points."""

    def panels(**setting: float) -> list[Panel]:
        curve = [figures_at(name, "optimal", **{slider.name: weight}) for weight in slider.values]
        now = figures_at(name, "optimal", **setting)
        across, up = ([point[figure] for point in curve] for figure in (x, y))
        lines = [Line(across, up, "Optimal, over all weights", color=INDIGO, linestyle="--")]
        lines.append(_line("optimal", [now[x]], [now[y]]))
        lines += [_line(rule, [figures_at(name, rule)[x]], [figures_at(name, rule)[y]]) for rule in rules]
        readouts = [Readout(FIGURES[figure][1], format(now[figure], FIGURES[figure][2])) for figure in (x, y)]
        return [Lines(lines, xlabel=FIGURES[x][1], ylabel=FIGURES[y][1]), *readouts]

    explore(panels, slider, hint=hint)


def parameter_table(network: ek.Network, **symbols: str) -> list[dict[str, object]]:
    """A row for each parameter of one of the four networks, with its symbol in TeX if it has one."""
    return [
        row | {"name": f"`{row['name']}`" + (f" ${symbols[row['name']]}$" if row["name"] in symbols else "")}
        for row in network.parameters.describe()
    ]
