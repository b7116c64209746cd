from .grid.running import run_grid as run_grid
from .studies.figures import plot_solves as plot_solves
