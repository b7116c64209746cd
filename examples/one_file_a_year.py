"""Plan with two years that are kept as files, and try the plan on a third."""

from pathlib import Path

import pypsa_benders

*planning, unseen = sorted((Path(__file__).parents[1] / "networks" / "years").glob("*.nc"))

result = pypsa_benders.solve(planning, weights=[0.7, 0.3])
print(result.capacities)
print(pypsa_benders.evaluate(result, [unseen]).to_string())
