"""Small synthetic networks of many kinds, on which the policy ``"learned"`` is trained."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_benders.arrays import Floats
from pypsa_benders.examples.synthetic import synthetic_weather
from pypsa_benders.examples.weather_format import HOURS, YEARLY
from pypsa_benders.network.quiet import quiet


def training_network(seed: int, years: int = 16) -> pypsa.Network:
    """Draw two to four regions with their technologies, prices and synthetic weather, in MW, MWh and EUR."""
    random = np.random.default_rng(seed)
    regions, steps = int(random.integers(2, 5)), int(random.choice([24, 30, 40]))
    weather = synthetic_weather(years, seed)
    # Short spells from all over the year keep its lulls, which long means would smooth away.
    span = int(random.choice([6, 24, 72]))
    hours = np.arange(steps)[:, None] * (HOURS // steps) + np.arange(span)
    solar, wind, demand = (weather[name].to_numpy()[:, hours].mean(axis=2) for name in YEARLY)

    with quiet():
        n = pypsa.Network(name=f"Synthetic training network {seed}")
    n.set_snapshots(pd.RangeIndex(steps))
    n.snapshot_weightings.loc[:, :] = HOURS / steps
    demand = demand[..., :regions] * random.uniform(0.3, 1.5, regions)
    buses = pd.Index([f"region {k}" for k in range(regions)])
    _add_assets(n, buses, demand.mean(axis=(0, 1)), random)
    n.set_scenarios({f"synthetic-{year}": 1 / years for year in range(1, years + 1)})

    def yearly(values: Floats, suffix: str) -> pd.DataFrame:
        columns = pd.MultiIndex.from_product([n.scenarios, buses + suffix], names=["scenario", "name"])
        return pd.DataFrame(np.hstack(list(values[..., :regions])), n.snapshots, columns)

    profiles = {" solar": solar, " wind": wind, " strong wind": np.minimum(1.4 * wind, 1.0)}
    available = pd.concat([yearly(values, name) for name, values in profiles.items()], axis=1)
    n.components["Generator"].dynamic["p_max_pu"] = available
    n.components["Load"].dynamic["p_set"] = yearly(demand, "")
    return n


def _add_assets(n: pypsa.Network, buses: pd.Index, demand: Floats, random: np.random.Generator) -> None:
    def about(usual: float) -> Floats:
        return usual * random.lognormal(0, 0.3) * random.lognormal(0, 0.15, len(buses))

    def add(kind: str, name: str, cost: float, **attributes: Any) -> None:
        extendable = {"e_nom_extendable" if kind == "Store" else "p_nom_extendable": True}
        n.add(kind, buses + f" {name}", capital_cost=about(cost), **extendable, **attributes)

    n.add("Carrier", ["AC", "gas"], co2_emissions=[0.0, 0.2])
    n.add("Bus", buses)
    n.add("Load", buses, bus=buses)
    n.add("Generator", buses + " lost load", bus=buses, p_nom=3 * demand, marginal_cost=10 ** random.uniform(3.3, 4.3))
    add("Generator", "solar", 40e3, bus=buses)
    add("Generator", "wind", 90e3, bus=buses, p_nom_max=about(2.5) * demand)
    add("Generator", "strong wind", 170e3, bus=buses, p_nom_max=about(1.5) * demand)
    add("StorageUnit", "battery", 60e3, bus=buses, max_hours=150, efficiency_store=0.8, cyclic_state_of_charge=True)
    n.add("Bus", buses + " H2")
    add("Store", "H2", 80, bus=buses + " H2", e_cyclic=True)
    add("Link", "electrolysis", 50e3, bus0=buses, bus1=buses + " H2", efficiency=0.7)
    add("Link", "turbine", 60e3, bus0=buses + " H2", bus1=buses, efficiency=0.55)
    add("Link", "line", 25e3, bus0=buses, bus1=np.roll(buses, 1), p_min_pu=-1)
    if random.random() < 0.5:
        add("Link", "peaker", 20e3, bus0=buses + " H2", bus1=buses, efficiency=0.38)
        add("Link", "pipe", 15e3, bus0=buses + " H2", bus1=np.roll(buses + " H2", 1), efficiency=0.98)
        n.add("Generator", buses + " import", bus=buses + " H2", p_nom=9 * demand, marginal_cost=about(150))
        return
    add("Generator", "peaker", 45e3, bus=buses, carrier="gas", efficiency=0.4, marginal_cost=about(90))
    add("Generator", "gas", 95e3, bus=buses, carrier="gas", efficiency=0.58, marginal_cost=about(60))
    if random.random() < 0.7:
        tonnes = random.uniform(0.005, 0.06) * HOURS * demand.sum()
        n.add("GlobalConstraint", "CO2", carrier_attribute="co2_emissions", sense="<=", constant=tonnes)
