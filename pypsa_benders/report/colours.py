"""A colour for each technology and each year, which stays the same from chart to chart."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence

from matplotlib.colors import is_color_like, to_hex

from pypsa_benders.network.plan.technologies import LOST_LOAD
from pypsa_benders.report import style

RED = "#d7191c"
# Readers expect a yellow sun and blue wind. Technologies of one family take its shades in turn.
FAMILIES = {
    r"solar|\bpv\b|rooftop": ("#f5c710", "#fae38e", "#c99a00"),
    r"wind|shore": ("#1f5fa8", "#6fb1e4", "#123a6b", "#b5d8f2"),
    r"hydro\b|river|\bror\b|reservoir|pumped|\bphs\b": ("#1b8a8f", "#7fd1c7", "#0d5559"),
    r"h2|hydrogen|electroly|fuel cell": ("#b8479b", "#e6a5d3", "#762a83", "#d57bbd"),
    r"batter|charger": ("#8cc63f", "#c7e59a", "#5a8f1e"),
    r"gas|cgt": ("#a8552a", "#dfa071", "#6e3315"),
    r"coal|lignite|\boil\b": ("#3d3d3d", "#777067"),
    r"nuclear": ("#f28522",),
    r"bio": ("#2e7031",),
}
OTHER_SHADES = ("#7b68b5", "#00a078", "#e58a8a", "#8c7b3f", "#4d6273", "#c2b2e8", "#d9c9a0", "#8f2d4f", "#45c3e0")
# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
YEAR_SHADES = (style.BLUE, style.ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9")


def technology_colours(given: Mapping[str, str], shown: Sequence[str]) -> dict[str, str]:
    """Keep the colours that are ``given``, and choose one for each technology that has none.

    There are fewer shades than a large network has technologies. So where two of those ``shown`` in one chart
    would look alike, the later takes a shade that is still unused, of its own family if possible.
    """
    fixed = {name: to_hex(colour) for name, colour in given.items() if is_color_like(colour)} | {LOST_LOAD: RED}
    turns = {own: itertools.cycle(own) for own in (*FAMILIES.values(), OTHER_SHADES)}
    usual = {name: next(turns[_family(name)]) for name in given if name not in fixed}
    colours = {name: fixed[name] for name in shown if name in fixed}
    for name in shown:
        if name not in colours and usual[name] not in colours.values():
            colours[name] = usual[name]
    for name in shown:
        if name not in colours:
            shades = itertools.chain(_family(name), OTHER_SHADES, *FAMILIES.values())
            colours[name] = next((shade for shade in shades if shade not in colours.values()), usual[name])
    return colours


def _family(name: str) -> tuple[str, ...]:
    return next((own for pattern, own in FAMILIES.items() if re.search(pattern, name, re.IGNORECASE)), OTHER_SHADES)


def year_colours(names: Sequence[str], notable: Sequence[str]) -> dict[str, str]:
    """Return colours for all years if they are few, and else only for the ``notable`` ones."""
    return dict(zip(names if len(names) <= len(YEAR_SHADES) else dict.fromkeys(notable), YEAR_SHADES, strict=False))
