"""The smallest network that takes Benders some iterations, as ``one_bus.py:build``."""

import numpy as np
import pandas as pd
import pypsa


def build(years, hours=24):
    years = range(years) if isinstance(years, int) else years
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2040", periods=40, freq=f"{hours}h"))
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=100)
    n.add("Generator", "backup", bus="bus", p_nom=100, marginal_cost=300)
    farms = ["north", "east", "south", "west"]
    costs = {"capital_cost": [700, 800, 900, 1000], "p_nom_max": 1000}
    n.add("Generator", farms, bus="bus", p_nom_extendable=True, p_max_pu=np.ones((40, 4)), **costs)
    n.set_scenarios({str(year): 1 / len(years) for year in years})
    yields = [np.random.default_rng(year).random((40, 4)) ** 2 for year in years]
    n.generators_t.p_max_pu[:] = np.hstack(yields)
    return n
