import numpy as np
import pypsa
import pytest
import samples
import sectors as miniature

from pypsa_benders.network.plan import buses, sectors
from pypsa_benders.network.plan.adequacy import adequacy, buses_short_of_goods, unserved_energy
from pypsa_benders.network.plan.commodities import CO2, ENERGY, OTHER_GOOD, commodities
from pypsa_benders.network.plan.solved_year import solved_years
from pypsa_benders.network.plan.technologies import technologies


def carried(n):
    found = commodities(solved_years(n)[0])
    return {kind: set(own.index) for kind, own in found.groupby(found)}


def test_a_telling_unit_decides():
    units = {
        ENERGY: ["", "MW", "MWh_th", "TWh", "TJ", "land transport"],
        CO2: ["t_co2", "tCO2", "tonnes of CO2"],
        OTHER_GOOD: ["t", "t/h", "t_steel", "kt_co2", "Mt", "kg", "m3"],
    }
    names = [unit for own in units.values() for unit in own]
    n = pypsa.Network()
    n.add("Bus", [f"in {name}." for name in names], unit=names)
    n.add("Bus", "heat", carrier="co2 heat pump", unit="MWh")
    expected = {kind: {f"in {name}." for name in own} for kind, own in units.items()}
    expected[ENERGY].add("heat")
    assert carried(n) == expected


@pytest.mark.parametrize("with_carriers", [True, False])
def test_buses_of_carbon_are_found_without_units_or_names(with_carriers):
    names = ["grid", "fuel", "lignite", "warmth", "sky", "caught", "rock", "kiln", "filtered"]
    n = pypsa.Network()
    n.add("Carrier", "up", co2_emissions=-1)
    n.add("Carrier", "lignite", co2_emissions=-0.4)
    n.add("Bus", names, carrier=names if with_carriers else "AC")
    n.add("Load", "grid", bus="grid")
    n.add("Store", ["sky", "lignite"], bus=["sky", "lignite"], carrier=["up", "lignite"])
    plants = {"bus1": "grid", "bus2": "sky"}
    n.add("Link", "plain", bus0="fuel", **plants, efficiency=0.5, efficiency2=0.2)
    n.add("Link", "a tonne a MWh", bus0="lignite", **plants, efficiency=0.3, efficiency2=1.0)
    n.add("Link", "capture", bus0="fuel", **plants, bus3="caught", efficiency=0.4, efficiency2=0.03, efficiency3=0.17)
    n.add("Link", ["bury", "vent", "pump"], bus0=["caught", "kiln", "grid"], bus1=["rock", "sky", "warmth"])
    n.add("Process", "filter", bus0="warmth", bus1="sky", bus2="filtered", rate0=-3.0, rate1=-2.0, rate2=2.0)
    assert carried(n)[CO2] == {"sky", "caught", "rock", "kiln", "filtered"}


def test_shedding_of_goods_is_no_lost_load():
    names = ["town", "heat", "tank", "mill"]
    n = pypsa.Network(snapshots=range(2))
    n.add("Bus", names, carrier=["AC", "heat", "co2 stored", "steel"], unit=["", "", "", "t"])
    n.add("Generator", names, " shedding", bus=names)
    n.generators_t.p[n.generators.index] = [[3.0, 4, 500, 0], [0, 0, 500, 70]]
    row = adequacy(n).loc["default"]
    assert list(row[["unserved_energy", "loss_of_load_hours", "peak_shortfall", "peak_shortfall_bus"]]) == [
        7,
        1,
        7,
        "heat",
    ]
    assert unserved_energy(n).sum() == 7
    assert buses_short_of_goods(solved_years(n)) == ["tank", "mill"]
    assert list(technologies(solved_years(n)[0])["Generator"]) == ["lost load"] * 2 + ["shortfall"] * 2


def test_storage_alone_makes_no_sector():
    year = solved_years(samples.two_countries())[0]
    assert not sectors.has_several(year, technologies(year))


def test_balances_close_and_agree_with_the_networks_tables():
    n = miniature.year(steps=4)
    n.optimize(extra_functionality=miniature.constraints, log_to_console=False, include_objective_constant=False)
    years = solved_years(n)
    found = sectors.balances(years, technologies(years[0]))
    units = {"electricity": "MWh", "heat": "MWh", "gas": "MWh", "co2": "t", "co2 sequestered": "t"}
    assert {name: balance.unit for name, balance in found.items()} == units
    for balance in found.values():
        assert balance.flows.sum() == pytest.approx(0, abs=1e-7 * balance.supply)
    heat = miniature.HOURS * n.loads_t.p_set[miniature.REGIONS + " heat"].sum(axis=None)
    assert (found["heat"].demand, found["heat"].flows["demand"]) == pytest.approx((heat, -heat))
    assert found["co2"].supply == pytest.approx(n.stores_t.e["atmosphere"].iloc[-1])
    lost = miniature.HOURS * n.links_t.p0[miniature.REGIONS + " charger"].sum(axis=None) * (1 - 0.95**2)
    assert found["electricity"].flows["battery (storage)"] == pytest.approx(-lost)


def test_a_bus_at_a_further_port_lies_where_the_link_does():
    n = pypsa.Network()
    n.add("Bus", ["a", "b"], country=["A", "B"])
    n.add("Bus", ["gas", "a caught", "b caught"], carrier=["gas", "co2", "co2"])
    n.add("Link", ["a", "b"], bus0="gas", bus1=["a", "b"], bus2=["a caught", "b caught"], efficiency2=0.2)
    place = buses.places(solved_years(n)[0])
    assert list(place[["a caught", "b caught"]]) == ["A", "B"]
    assert np.isnan(place["gas"])
