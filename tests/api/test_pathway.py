"""`pathway`, against a chain of `n.optimize()` that is written out here, and `compare`."""

import numpy as np
import pandas as pd
import pypsa
import pytest
import seasons
from audit import cost_of, optimized, solve
from marks import slow

import pypsa_benders
from pypsa_benders import InputError, cli

pytestmark = pytest.mark.long

LIMITS = {2030: 30_000.0, 2040: 16_000.0, 2050: 5_000.0}
NOMINAL = {"Generator": "p_nom", "Link": "p_nom", "Store": "e_nom"}


def pathway(horizons, **keywords):
    return pypsa_benders.pathway(horizons, **{"progress": False, "method": "barrier", **keywords})


def horizon(year, seed=1):
    n = seasons.year(seed, steps=13, limit=LIMITS[year])
    age = (year - 2030) / 10
    n.loads_t.p_set *= 1 + 0.2 * age
    n.generators_t.p_max_pu *= 1 + 0.1 * age
    n.generators[["capital_cost"]] *= 0.25 - 0.03 * age
    n.links[["capital_cost"]] *= 0.25
    n.generators.loc[["DE gas", "FR gas"], ["efficiency", "lifetime"]] = 0.8 + 0.05 * age, 20.0
    n.generators.loc["FR solar", "p_nom_max"] = 260.0
    n.buses.loc[["DE", "FR"], ["x", "y"]] = [[10.0, 51.0], [2.0, 47.0]]
    n.add("Bus", "heat", carrier="heat")
    n.add("Load", "heat", bus="heat", p_set=4.0)
    n.add("Generator", "boiler", bus="heat", p_nom=9, marginal_cost=30)
    n.links["bus2"], n.links["efficiency2"] = "", 1.0
    ports = {"bus0": "DE", "bus1": "H2", "bus2": "heat", "efficiency": 0.71, "efficiency2": 0.2 - 0.02 * age}
    n.add("Link", "warm electrolysis", **ports, capital_cost=4e3, p_nom_extendable=True)
    n.add("Line", "border", bus0="DE", bus1="FR", x=0.1, capital_cost=2e3 * (1 + 9 * age), s_nom_extendable=True)
    return n


@pytest.fixture(scope="module")
def chain():
    solved = {}
    for year in LIMITS:
        n = horizon(year)
        for built, old in solved.items():
            n.lines["s_nom_min"] = old.lines["s_nom_opt"]
            for kind, nominal in NOMINAL.items():
                own = old.components[kind]
                for name, row in own.static[own.static[f"{nominal}_extendable"]].iterrows():
                    if built + row["lifetime"] <= year:
                        continue
                    size = row[f"{nominal}_opt"]
                    row = row.drop(f"{nominal}_opt").to_dict() | {nominal: size, f"{nominal}_extendable": False}
                    if name.endswith("solar"):
                        row["p_max_pu"] = own.dynamic["p_max_pu"][name]
                    n.add(kind, f"{name}-{built}", **row)
                    n.components[kind].static.loc[name, f"{nominal}_max"] -= size
        solved[year] = optimized(n)
    return solved


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("path")
    return pathway({year: horizon(year) for year in reversed(LIMITS)}, checkpoint=folder), folder


def test_a_pathway_is_the_chain_of_pypsas_runs(path, chain):
    study, _ = path
    assert list(study) == list(LIMITS)
    assert study.table["total_cost"].tolist() == pytest.approx(list(map(cost_of, chain.values())), rel=1e-4)
    for year, limit in LIMITS.items():
        n = study[year].network
        gas = n.generators[n.generators["carrier"] == "gas"]
        burnt = 168 * (n.generators_t.p[gas.index] / gas["efficiency"]).sum().sum()
        assert 0.4 * burnt <= limit * (1 + 1e-6)
        assert study.table.loc[year, "emissions"] == pytest.approx(0.4 * burnt)
        assert n.generators["p_nom_opt"].filter(like="FR solar").sum() <= 260 + 1e-6
    assert study.table.loc[2050, "emissions"] == pytest.approx(LIMITS[2050], rel=1e-5)
    assert study[2050].network.lines["s_nom_opt"].item() >= study[2030].network.lines["s_nom_opt"].item() > 0


def test_the_table_follows_vintages_until_they_retire(path):
    study, _ = path
    table, first = study.table, study[2030].network
    gas = first.generators["p_nom_opt"].filter(like="gas").sum()
    assert table["retired gas (MW)"].tolist() == pytest.approx([0, 0, gas])
    assert table["gas (MW)"].diff().iloc[1:].tolist() == pytest.approx(
        (table["added gas (MW)"] - table["retired gas (MW)"]).iloc[1:].tolist()
    )
    grid = first.lines["capital_cost"] @ first.lines["s_nom_opt"]
    assert table.loc[2040, "earlier_annuities"] == pytest.approx(table.loc[2030, "investment_cost"] - grid)
    assert table["cost_with_annuities"].equals(table["total_cost"] + table["earlier_annuities"])
    assert table.loc[2050, "price of CO2"] == pytest.approx(-study[2050].shadow_prices["CO2"])


def test_a_pathway_resumes_and_keeps_its_horizons_if_a_later_one_is_infeasible(path, capsys, tmp_path):
    study, folder = path
    horizons = {year: horizon(year) for year in LIMITS}
    horizons[2050].generators.loc[["DE shed", "FR shed"], "p_nom"] = 0.0
    horizons[2050].generators["p_nom_max"] = 1.0
    again = pathway(horizons | {2060: horizon(2050)}, checkpoint=folder, progress=True)
    assert capsys.readouterr().err.count("is finished already") == 2
    assert again.table["condition"].tolist() == ["optimal", "optimal", "infeasible", "not begun"]
    assert again.table.loc[2040, "cost_with_annuities"] == study.table.loc[2040, "cost_with_annuities"]
    assert list(horizons[2040].generators.index) == list(horizon(2040).generators.index)
    again.report(tmp_path / "path.html", title="<b>Net zero</b>", currency="US$")
    page = (tmp_path / "path.html").read_text()
    assert "<h1>&lt;b&gt;Net zero&lt;/b&gt;</h1>" in page
    assert "Cost a year, million US$" in page
    assert "Map of 2040" in page
    assert len(again.plot().subfigs) == 2


@pytest.mark.slow
@pytest.mark.parametrize(("method", "seeds"), [("barrier", (2, 3)), slow("cuts", (1, 2))])
def test_each_weather_year_keeps_its_own_series(method, seeds):
    def half_as_much_power(n, snapshots):
        sizes = n.model["Link-p_nom"]
        n.model.add_constraints(sizes.sel(name="turbine", drop=True) <= sizes.sel(name="electrolysis", drop=True))

    first, second = (
        {f"y{seed}": horizon(2030, seed) for seed in (1, 2)},
        {f"y{seed}": horizon(2040, seed) for seed in seeds},
    )
    study = pathway({2030: first, 2040: second}, each_year=half_as_much_power, method=method)
    assert set(study.table["condition"]) == {"optimal"}
    assert "Reused from the start" in study[2040].message
    for name, given in second.items():
        expected = first.get(name, given).generators_t.p_max_pu["DE solar"]
        assert study[2040].year(name).generators_t.p_max_pu["DE solar-2030"].tolist() == expected.tolist()


@pytest.mark.slow
def test_a_workflows_own_step_takes_the_place_of_ours():
    def grow_only(n, previous, year):
        assert (year, n.has_scenarios) == (2040, False)
        n.generators["p_nom_min"] = previous.generators["p_nom_opt"]

    years = {year: {f"y{seed}": horizon(year, seed) for seed in (1, 2)} for year in (2030, 2040)}
    study = pathway(years, brownfield=grow_only, weights=[0.3, 0.7])
    assert study[2040].capacities.index.equals(study[2030].capacities.index)
    assert (study[2040].capacities["Generator"] >= study[2030].capacities["Generator"] - 1e-6).all()
    assert study[2040].scenario_costs["weight"].tolist() == pytest.approx([0.3, 0.7])


def test_a_later_network_that_does_not_fit_ends_the_pathway_by_name():
    later = horizon(2040)
    later.remove("Link", "warm electrolysis")
    later.rename_component_names("Bus", DE="Germany")
    study = pathway({2030: horizon(2030), 2040: later})
    assert study.table["condition"].tolist() == ["optimal", "error"]
    assert "lacks the bus 'DE'" in study[2040].message
    for horizons, cause in [({}, "empty"), ({"soon": later}, "calendar year"), ({2030: "none.nc"}, "Horizon 2030")]:
        with pytest.raises(InputError, match=cause):
            pathway(horizons)


@pytest.mark.slow
def test_results_and_files_are_compared(path, tmp_path):
    study, folder = path
    n = seasons.stochastic(weights=[0.5, 0.2, 0.3], steps=13, limit=5_000.0)
    n.carriers.loc[(slice(None), "solar"), "nice_name"] = "Solar <parks>"
    result = solve(n, method="barrier")
    both = pypsa_benders.compare({"years": result, "2030": folder / "2030.nc"})
    row, weights = both.table.loc["years"], result.scenario_costs["weight"].to_numpy()
    for column in ("emissions", "unserved_energy", "loss_of_load_hours"):
        assert row[column] == pytest.approx(weights @ result.adequacy[column], abs=1e-3)
    assert row["price of CO2"] == pytest.approx(-weights @ result.shadow_prices["CO2"])
    assert both.table.loc["2030", "solar (MW)"] == study.table.loc[2030, "solar (MW)"]
    both.report(tmp_path / "both.html")
    result.report(tmp_path / "one.html", title="A & B", currency="EUR")
    for name, words in [("both", "Cost against emissions"), ("one", "<h1>A &amp; B</h1>")]:
        assert words in (page := (tmp_path / f"{name}.html").read_text())
        assert "Solar &lt;parks&gt;" in page
    with pytest.raises(InputError, match=r"Result 'none'.*no such file"):
        pypsa_benders.compare({"none": tmp_path / "none.nc"})


def test_the_map_shows_power_by_place_and_the_grids_growth(path):
    result = path[0][2030]
    axes, n = result.plot.map().axes[0], result.network
    (lines,) = [each for each in axes.collections if len(getattr(each, "get_segments", list)())]
    total, existing = lines.get_linewidths()
    assert existing / total == pytest.approx(7 / (7 + n.lines["s_nom_opt"].item()))
    assert "Largest circle" in axes.get_title("left")


@pytest.mark.slow
def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for year in (2030, 2040):
        for seed in (1, 2):
            (tmp_path / str(year)).mkdir(exist_ok=True)
            horizon(year, seed).export_to_netcdf(f"{year}/y{seed}.nc")
    inputs = [f"{year}={year}/y{seed}.nc" for year in (2030, 2040) for seed in (1, 2)]
    assert (
        cli.main(
            ["pathway", *inputs, "-o", "path", "--report", "path/report.html", "--title", "To 2040", "--no-progress"]
        )
        == 0
    )
    assert "<h1>To 2040</h1>" in (tmp_path / "path" / "report.html").read_text()
    assert list(pypsa.Network("path/2040.nc").scenarios) == ["y1", "y2"]
    assert cli.main(["compare", "path/2030.nc", "late=path/2040.nc", "-o", "both"]) == 0
    tables = [pd.read_csv(f"{folder}/table.csv", index_col=0) for folder in ("path", "both")]
    assert list(tables[1].index) == ["2030", "late"]
    np.testing.assert_allclose(*(table["emissions"] for table in tables))
