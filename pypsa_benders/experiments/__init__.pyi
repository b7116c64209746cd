from .grid.running import run_grid as run_grid
