"""Synthetic years of two countries in weekly steps, with a seasonal store and a CO2 limit."""

import numpy as np
import pandas as pd
import pypsa

COUNTRIES = ["DE", "FR"]
VALUE_OF_LOST_LOAD = 400.0


def year(seed, *, steps=52, start="2030-01-01", limit=60_000.0, shedding=True):
    random = np.random.default_rng(seed)
    n = pypsa.Network()
    n.set_snapshots(pd.date_range(start, periods=steps, freq="7D"))
    n.snapshot_weightings.loc[:, :] = 168.0
    winter = np.cos(np.linspace(0, 2 * np.pi, steps, endpoint=False))[:, None]
    n.add("Carrier", ["AC", "H2", "solar", "gas", "load shedding"], co2_emissions=[0, 0, 0, 0.4, 0])
    n.add("Bus", COUNTRIES, country=COUNTRIES)
    n.add("Bus", "H2", carrier="H2", country="DE")
    n.add("Load", COUNTRIES, bus=COUNTRIES, p_set=(60 + 10 * winter) * random.uniform(0.8, 1.3, (steps, 2)))
    built = {"p_nom_extendable": True}
    sun = (0.3 - 0.2 * winter) * random.uniform(0.5, 1.3, (steps, 2)) * random.uniform(0.8, 1.1)
    n.add("Generator", COUNTRIES, " solar", bus=COUNTRIES, carrier="solar", capital_cost=6e4, p_max_pu=sun, **built)
    gas = {"carrier": "gas", "capital_cost": [9e4, 9.5e4], "marginal_cost": [61, 64]}
    n.add("Generator", COUNTRIES, " gas", bus=COUNTRIES, **gas, **built)
    n.add("Link", "DE-FR", bus0="DE", bus1="FR", p_nom=7, p_min_pu=-1)
    n.add("Link", "electrolysis", bus0="DE", bus1="H2", efficiency=0.7, capital_cost=2e4, **built)
    n.add("Link", "turbine", bus0="H2", bus1="DE", efficiency=0.6, capital_cost=6e4, **built)
    n.add("Store", "cavern", bus="H2", carrier="H2", e_nom_extendable=True, e_cyclic=True, capital_cost=9)
    inflow = random.uniform(1, 5, steps)
    n.add("StorageUnit", "dam", bus="FR", p_nom=9, p_min_pu=0, max_hours=900, inflow=inflow)
    n.storage_units["cyclic_state_of_charge"] = True
    if shedding:
        values = [VALUE_OF_LOST_LOAD, 1.1 * VALUE_OF_LOST_LOAD]
        n.add("Generator", COUNTRIES, " shed", bus=COUNTRIES, carrier="load shedding", p_nom=500, marginal_cost=values)
    if limit is not None:
        n.add("GlobalConstraint", "CO2", carrier_attribute="co2_emissions", sense="<=", constant=limit)
    return n


def years(seeds=(1, 2, 3), **keywords):
    return {f"year {seed}": year(seed, **keywords) for seed in seeds}


def stochastic(seeds=(1, 2, 3), weights=None, **keywords):
    """The same years as the scenarios of one network, put together by PyPSA alone."""
    own = years(seeds, **keywords)
    n = year(seeds[0], **keywords)
    n.set_scenarios(dict(zip(own, weights or [1 / len(own)] * len(own), strict=True)))
    for kind, attribute in [("Load", "p_set"), ("Generator", "p_max_pu"), ("StorageUnit", "inflow")]:
        tables = {name: each.components[kind].dynamic[attribute] for name, each in own.items()}
        n.components[kind].dynamic[attribute] = pd.concat(tables, axis=1, names=["scenario", "name"])
    return n
