"""Plan for two synthetic weather years, and look at the answer."""

import pypsa_benders
from pypsa_benders.examples import case_study

n = case_study(years=2, hours=24, days=14)
result = pypsa_benders.solve(n, gap=0.01)

print(result)
print(n.statistics.optimal_capacity().head())
result.save("plan.nc")
result.report("plan.html")
