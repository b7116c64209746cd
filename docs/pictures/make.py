"""Draw the manual's pictures, and renew the output that the tutorial shows. ``make pictures`` runs this."""

import contextlib
import io
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch
from PIL import Image
from playwright.sync_api import sync_playwright

HERE = Path(__file__).resolve().parent
TUTORIAL = HERE.parent / "tutorial.md"
CODE_AND_OUTPUT = re.compile(r"(?P<block>```python\n(?P<code>.*?)```\n)(?P<output>\n```text\n.*?```\n)?", re.DOTALL)
BLUE, ORANGE, GREEN, GREY, INK = "#0072b2", "#d55e00", "#009e73", "#8a949e", "#1c242c"
MOST_ITERATION_LINES = 7


def save(picture: Figure | bytes, name: str) -> None:
    """Write a PNG file with few colours, which takes a third of the space."""
    data = io.BytesIO(picture if isinstance(picture, bytes) else b"")
    if isinstance(picture, Figure):
        picture.savefig(data, format="png", dpi=120, facecolor="white")
    image = Image.open(data).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    image.save(HERE / f"{name}.png", optimize=True)


def cuts() -> Figure:
    """Draw three iterations of Benders decomposition on a made-up problem with one capacity."""
    capacity = np.linspace(0, 10, 1001)
    investment, operation = 0.9 * capacity, 14 * np.exp(-capacity / 2.2)
    total, slopes = investment + operation, np.gradient(operation, capacity)
    model, tried = np.zeros(len(capacity)), [80]
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for number, axes in enumerate(panels, 1):
        last = tried[-1]
        model = np.maximum(model, operation[last] + slopes[last] * (capacity - capacity[last]))
        best = int(np.argmin(investment + model))
        axes.plot(capacity, total, color=INK, label="True cost")
        axes.plot(capacity, investment + model, color=BLUE, label="Cost by the cuts")
        axes.plot(capacity[tried], total[tried], "o", color=ORANGE, label="Candidates solved")
        axes.plot(capacity[best], (investment + model)[best], "v", color=BLUE, label="Next candidate")
        bounds = (investment + model)[best], total[tried].min()
        axes.axhspan(*bounds, color=GREEN, alpha=0.15, linewidth=0, label="Gap")
        axes.set(title=f"After {number} {'cut' if number == 1 else 'cuts'}", xlabel="Capacity", xticks=[], yticks=[])
        axes.spines[["top", "right"]].set_visible(False)
        tried.append(best)
    panels[0].set(ylabel="Investment + operation", ylim=(1.5, 13))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return figure


def split() -> Figure:
    """Draw the master above three years of four blocks each."""
    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.add_subplot(xlim=(0, 12), ylim=(-0.7, 5.9))
    axes.set_axis_off()
    box(axes, 1.4, 4.7, 10.2, 1.0, "Master\nchooses the capacities and the links, and keeps the cuts", BLUE)
    for x, start, end, text in (
        (4.0, 4.6, 3.4, "a candidate:\ncapacities and links"),
        (8.0, 3.4, 4.6, "costs and cuts"),
    ):
        axes.annotate("", (x, end), (x, start), arrowprops={"arrowstyle": "-|>", "color": INK, "linewidth": 1.5})
        axes.text(x + 0.15, 4.0, text, va="center", color=INK)
    chosen = {(0, 0), (1, 0), (1, 3), (2, 2)}
    for year in range(3):
        y = 2.5 - 1.05 * year
        axes.text(1.2, y + 0.37, f"Year {year + 1}", ha="right", va="center", color=INK)
        for block, months in enumerate(("Jan to Mar", "Apr to Jun", "Jul to Sep", "Oct to Dec")):
            x = 1.4 + 2.7 * block
            box(axes, x, y, 2.1, 0.75, months, ORANGE if (year, block) in chosen else GREY)
            if block:
                axes.plot([x - 0.55, x - 0.05], [y + 0.37] * 2, color=BLUE)
                axes.plot(x - 0.3, y + 0.37, "o", color=BLUE)
    for marker, colour, text in (
        ("s", ORANGE, "Block solved in this iteration"),
        ("s", GREY, "Block only estimated"),
        ("o", BLUE, "Link, such as a storage level"),
    ):
        axes.plot([], [], marker, color=colour, label=text)
    axes.legend(loc="lower center", ncols=3, frameon=False)
    return figure


def box(axes: Axes, x: float, y: float, width: float, height: float, text: str, colour: str) -> None:
    """Draw a rounded box with a text in it."""
    shape = "round,pad=0.03,rounding_size=0.1"
    axes.add_patch(FancyBboxPatch((x, y), width, height, boxstyle=shape, facecolor=(colour, 0.15), edgecolor=colour))
    axes.text(x + width / 2, y + height / 2, text, ha="center", va="center", color=INK)


def run_tutorial() -> dict[str, Any]:
    """Run the tutorial's code, fill each text block with what the code above it prints, and return its names."""
    names: dict[str, Any] = {}

    def renewed(match: re.Match[str]) -> str:
        printed = io.StringIO()
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            exec(match["code"], names)
        return match["block"] + (f"\n```text\n{shortened(printed.getvalue())}\n```\n" if match["output"] else "")

    TUTORIAL.write_text(CODE_AND_OUTPUT.sub(renewed, TUTORIAL.read_text(encoding="utf-8")), encoding="utf-8")
    return names


def shortened(printed: str) -> str:
    """Keep a few evenly spread lines of the iterations, and all other lines."""
    lines = [line.rstrip() for line in printed.splitlines()]
    iterations = [line for line in lines if line.startswith("iteration ")]
    places = np.linspace(0, len(iterations) - 1, min(len(iterations), MOST_ITERATION_LINES)).round()
    dropped = set(iterations) - {iterations[int(place)] for place in places}
    return "\n".join(line for line in lines if line not in dropped)


def screenshot(report: Path) -> bytes:
    """Photograph the top of a report, down to its first chart."""
    with sync_playwright() as driver:
        executable = shutil.which("chromium") or shutil.which("chromium-browser")
        browser = driver.chromium.launch(executable_path=executable, args=["--disable-background-networking"])
        page = browser.new_page(viewport={"width": 1000, "height": 800})
        page.goto(report.resolve().as_uri())
        bottom = page.evaluate("document.querySelector('figure svg').getBoundingClientRect().bottom")
        return page.screenshot(full_page=True, clip={"x": 0, "y": 0, "width": 1000, "height": bottom + 5})


if __name__ == "__main__":
    save(cuts(), "cuts")
    save(split(), "split")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        save(run_tutorial()["result"].plot.bounds(), "bounds")
        save(screenshot(Path("plan.html")), "report")
