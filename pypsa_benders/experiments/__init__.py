"""The paper's studies and the benchmarks, as runs over a grid of settings."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pypsa_benders.experiments.grid import run_grid

__all__ = ["run_grid"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command's --help needs neither PyPSA nor Dask.
    if name == "run_grid":
        from pypsa_benders.experiments.grid import run_grid

        return run_grid
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
