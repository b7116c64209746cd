"""How a policy's solves fell during its training."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pypsa_benders.report import style


def learning_curve(curve: Sequence[Mapping[str, float]]) -> Figure:
    """Draw each round's solves against those of the adaptive policy on the same problems."""
    rounds, ratios, errors = (
        np.array([row[name] for row in curve]) for name in ("round", "against_adaptive", "standard_error")
    )
    figure = Figure((7.0, 3.4), layout="constrained")
    axes = style.tidy(figure.add_subplot())
    axes.axhline(100, color=style.GREY, label="Adaptive policy")
    axes.errorbar(rounds[:1], 100 * ratios[:1], 100 * errors[:1], fmt="s", color=style.ORANGE, label="Imitation")
    axes.errorbar(rounds[1:], 100 * ratios[1:], 100 * errors[1:], fmt="o-", color=style.BLUE, label="Trials of habits")
    axes.set_xlabel("Round of reinforcement")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    style.value_axis(axes.yaxis, "Solves, % of adaptive, ± standard error")
    style.legend_above(axes)
    return figure
