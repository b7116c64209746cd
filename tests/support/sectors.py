"""A miniature sector-coupled network, and constraints of PyPSA-Eur's kinds that are written for one year."""

import numpy as np
import pandas as pd
import pypsa

REGIONS = pd.Index(["north", "south"])
HOURS = 730.0
CONFIG = {"land": 420.0, "margin": 1.05, "reserve": 0.06, "imports": 15_000.0}
CO2_LIMIT, SEQUESTRATION_LIMIT = 60_000.0, 8_000.0


def year(calendar_year=2013, seed=0, steps=12, **config):
    """One weather year, with its settings in ``n.config`` as PyPSA-Eur has them."""
    random = np.random.default_rng(seed)
    n = pypsa.Network(name=f"weather {calendar_year}")
    n.config, n.meta = CONFIG | config, {"weather": calendar_year}
    n.set_snapshots(pd.date_range(str(calendar_year), periods=steps, freq="29D"))
    n.snapshot_weightings.loc[:, :] = HOURS

    def profile(low, high):
        return random.uniform(low, high, (steps, 2))

    def build(kind, name, **attributes):
        size = "e_nom" if kind == "Store" else "p_nom"
        n.add(kind, REGIONS, f" {name}", carrier=name, **{f"{size}_extendable": True}, **attributes)

    n.add("Carrier", "co2", co2_emissions=-1.0)
    n.add("Bus", REGIONS, carrier="AC", v_nom=380.0, country=["NO", "SO"])
    for carrier in ("heat", "battery"):
        n.add("Bus", REGIONS, f" {carrier}", carrier=carrier)
    n.add("Bus", ["gas", "atmosphere", "underground"], carrier=["gas", "co2", "co2 sequestered"])
    n.add("Line", "tie", bus0="north", bus1="south", x=10.0, s_nom_extendable=True, capital_cost=21_000.0)
    n.add("Load", REGIONS, bus=REGIONS, p_set=profile(70, 130))
    n.add("Load", REGIONS, " heat", bus=REGIONS + " heat", p_set=profile(20, 90))
    sun = profile(0.0, 0.35)
    build("Generator", "wind", bus=REGIONS, capital_cost=[171e3, 183e3], p_max_pu=profile(0.02, 0.6))
    build("Generator", "solar", bus=REGIONS, capital_cost=[43e3, 41e3], p_max_pu=sun)
    build("Generator", "tracker", bus=REGIONS, capital_cost=[52e3, 50e3], p_max_pu=sun**0.8)
    build("Generator", "biomass", bus=REGIONS, capital_cost=[97e3, 99e3], marginal_cost=[190.0, 195.0])
    n.add("Generator", "gas", bus="gas", carrier="gas", p_nom=2000.0, marginal_cost=25.0)
    n.add("Generator", "green gas", bus="south heat", carrier="import", p_nom=100.0, marginal_cost=31.0)
    burning = {"bus0": "gas", "bus2": "atmosphere"}
    build("Link", "turbine", **burning, bus1=REGIONS, efficiency=0.5, efficiency2=0.2, capital_cost=[23e3, 24e3])
    capture = {"efficiency": 0.44, "efficiency2": 0.02, "bus3": "underground", "efficiency3": 0.18}
    build("Link", "capture", **burning, bus1=REGIONS, **capture, capital_cost=[3e3, 4e3])
    build("Link", "boiler", **burning, bus1=REGIONS + " heat", efficiency=0.9, efficiency2=0.2, capital_cost=6e3)
    build("Link", "pump", bus0=REGIONS, bus1=REGIONS + " heat", efficiency=profile(2, 3.5), capital_cost=190e3)
    build("Link", "charger", bus0=REGIONS, bus1=REGIONS + " battery", efficiency=0.95, capital_cost=11e3)
    build("Link", "discharger", bus0=REGIONS + " battery", bus1=REGIONS, efficiency=0.95, capital_cost=900.0)
    build("Store", "battery", bus=REGIONS + " battery", e_cyclic=True, capital_cost=[31.0, 33.0])
    n.add("Store", "atmosphere", bus="atmosphere", carrier="co2", e_nom=1e8, e_min_pu=-1.0)
    n.add("Store", "underground", bus="underground", carrier="co2 sequestered", e_nom=1e8, marginal_cost=-2.0)
    on_co2 = {"type": "co2_atmosphere", "carrier_attribute": "co2_emissions"}
    n.add("GlobalConstraint", "CO2", **on_co2, sense="<=", constant=CO2_LIMIT)
    stored = {"type": "operational_limit", "carrier_attribute": "co2 sequestered"}
    n.add("GlobalConstraint", "sequestration", **stored, sense=">=", constant=-SEQUESTRATION_LIMIT)
    return n


def of(table, *carriers):
    return table.index[table.carrier.isin(carriers)]


def constraints(n, snapshots):
    m, config = n.model, n.config
    generators, links, dispatch = m["Generator-p_nom"], m["Link-p_nom"], m["Generator-p"]
    demand = n.loads_t.p_set[REGIONS].sum(axis=1)

    for name, limit in n.global_constraints.query("type == 'co2_atmosphere'").iterrows():
        level = m["Store-e"].loc[snapshots[-1], of(n.stores, "co2")]
        m.add_constraints(level <= limit.constant, name=f"GlobalConstraint-{name}")

    chargers = of(n.links, "charger")
    dischargers = links.loc[of(n.links, "discharger")].assign_coords(name=chargers)
    m.add_constraints(links.loc[chargers] - 0.95 * dischargers == 0, name="Link-charger_ratio")

    panels = n.generators.loc[of(n.generators, "solar", "tracker")]
    area = generators.loc[panels.index] * panels.carrier.map({"solar": 1.0, "tracker": 1.15})
    m.add_constraints(area.groupby(panels.bus).sum() <= config["land"], name="land")

    biomass = of(n.generators, "biomass")
    firm = generators.loc[biomass].sum() + 0.5 * links.loc[of(n.links, "turbine")].sum()
    m.add_constraints(firm >= config["margin"] * demand.max(), name="margin")

    reserve = m.add_variables(0, coords=[snapshots, biomass], name="Generator-r")
    m.add_constraints(reserve.sum("name") >= config["reserve"] * demand.loc[snapshots], name="reserve")
    m.add_constraints(dispatch.loc[:, biomass] + reserve - generators.loc[biomass] <= 0, name="headroom")

    hours = n.snapshot_weightings.generators.loc[snapshots]
    m.add_constraints((dispatch.loc[:, of(n.generators, "import")] * hours).sum() <= config["imports"], name="imports")


def excesses(n, config):
    """By how much a solved year breaks each limit, as a share of it, from its tables alone."""
    generators, links = n.generators.p_nom_opt, n.links.p_nom_opt
    demand, biomass = n.loads_t.p_set[REGIONS].sum(axis=1), of(n.generators, "biomass")
    area = generators[REGIONS + " solar"].to_numpy() + 1.15 * generators[REGIONS + " tracker"].to_numpy()
    spare = generators[biomass].sum() - n.generators_t.p.reindex(columns=biomass).sum(axis=1)
    ratio = links[of(n.links, "charger")].to_numpy() - 0.95 * links[of(n.links, "discharger")].to_numpy()
    firm = generators[biomass].sum() + 0.5 * links[of(n.links, "turbine")].sum()
    return {
        "CO2": n.stores_t.e["atmosphere"].iloc[-1] / CO2_LIMIT - 1,
        "sequestration": n.stores_t.e["underground"].iloc[-1] / SEQUESTRATION_LIMIT - 1,
        "ratio": np.abs(ratio).max() / 100,
        "land": area.max() / config["land"] - 1,
        "margin": 1 - firm / (config["margin"] * demand.max()),
        "reserve": (1 - spare / (config["reserve"] * demand)).max(),
        "imports": HOURS * n.generators_t.p["green gas"].sum() / config["imports"] - 1,
    }
