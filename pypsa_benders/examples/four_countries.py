"""The paper's case study as a PyPSA network, in MW, MWh and EUR."""

from __future__ import annotations

import os
from collections.abc import Sequence
from importlib.resources import files
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_benders.errors import InputError
from pypsa_benders.examples.synthetic import synthetic_weather
from pypsa_benders.examples.weather import load_weather
from pypsa_benders.examples.weather_format import COUNTRIES, HYDRO, YEARLY, checked
from pypsa_benders.network.quiet import quiet
from pypsa_benders.validation import checks_keywords

_INTEREST = 0.02
_OFFSHORE_YIELD = 1.6
_RENEWABLES = ("solar field", "solar roof", "onshore wind", "offshore wind")
_STEPS = (1, 2, 3, 4, 6, 8, 12, 24)
# About the middle of each country, for maps.
_LONGITUDES, _LATITUDES = [4.6, 10.4, 2.5, 5.6], [50.6, 51.1, 46.6, 52.3]
# Stands in for "no limit": twice the highest demand of any country.
_AMPLE_MW = 2e5


@checks_keywords()
def case_study(
    years: int | Sequence[int] = 6,
    hours: int = 1,
    weather: xr.Dataset | str | os.PathLike[str] | None = None,
    *,
    days: int = 365,
    seed: int = 0,
) -> pypsa.Network:
    """Build Belgium, Germany, France and the Netherlands, with one scenario a weather year.

    Electricity balances in every time step and hydrogen over each day. The network is plain PyPSA, so
    ``n.optimize()`` solves it too.

    Parameters
    ----------
    years
        How many years, or a list of years with equal weights. For a count, the weather's ``probability``
        picks and weights the years; without that variable the first years get equal weights.
    hours
        The time step, which must divide 24.
    weather
        A dataset, or a path for `load_weather`. The default is synthetic weather.
    days
        Keep only the first days of each year, and scale their operating cost to a year.
    seed
        The seed of the synthetic weather.

    Returns
    -------
    pypsa.Network
        The network, not yet solved.

    Examples
    --------
    >>> len(pypsa_benders.examples.case_study(years=2, hours=24).snapshots)
    365
    """
    if not isinstance(hours, Integral) or hours not in _STEPS:
        raise InputError(f"hours must divide a day, so be one of {_STEPS}, not {hours!r}.")
    if not isinstance(days, Integral) or not 1 <= days <= 365:
        raise InputError(f"days must be a whole number from 1 to 365, not {days!r}.")
    years = _checked_years(years)
    if weather is None:
        weather = synthetic_weather(years, seed)
    elif isinstance(weather, xr.Dataset):
        weather = checked(weather, "the weather dataset")
    else:
        weather = load_weather(weather)
    weights = _weights(weather, years)
    synthetic = weather.attrs.get("source") == "synthetic"
    weather = weather[[*YEARLY, *HYDRO]].sel(year=weights.index.to_numpy()).isel(hour=slice(24 * days))
    weather = weather.coarsen(hour=hours).mean()

    with quiet():
        n = pypsa.Network(name="Four countries, synthetic weather" if synthetic else "Four countries")
    n.set_snapshots(pd.date_range("2041-01-01", periods=weather.sizes["hour"], freq=f"{hours}h"))
    n.snapshot_weightings["stores"] = float(hours)
    n.snapshot_weightings[["objective", "generators"]] = hours * 365 / days
    _add_assets(n, weather, hours)
    n.set_scenarios(weights.rename(("synthetic-{}" if synthetic else "{}").format))
    _set_yearly_series(n, weather)
    return n


def _checked_years(years: Any) -> int | list[int]:
    if isinstance(years, Integral) and int(years) > 0:
        return int(years)
    listed = list(years) if np.iterable(years) else []
    if not listed or not all(isinstance(year, Integral) for year in listed) or len(set(listed)) < len(listed):
        raise InputError(f"years must be a positive count or a list of different years, not {years!r}.")
    return [int(year) for year in listed]


def _weights(weather: xr.Dataset, years: int | list[int]) -> pd.Series:
    known = weather.year.to_numpy().tolist()
    if isinstance(years, list):
        if unknown := [year for year in years if year not in known]:
            raise InputError(f"The weather has no year {unknown[0]}. Its years are {known}.")
        weights = pd.Series(1.0, years)
    elif "probability" in weather:
        sizes = weather.n_scenarios.to_numpy().tolist()
        if years not in sizes:
            raise InputError(f"The weather has sets of {sizes} years, not of {years}. Or list the years.")
        weights = weather.probability.sel(n_scenarios=years).to_series()
        weights = weights[weights > 0]
    elif years > len(known):
        raise InputError(f"The weather has {len(known)} years, fewer than the {years} asked for.")
    else:
        weights = pd.Series(1.0, known[:years])
    return weights / weights.sum()


def _table(name: str, index: str | list[str]) -> pd.DataFrame:
    with (files("pypsa_benders.examples") / "tables" / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, index_col=index)


def _yearly_cost(technology: pd.Series, investment: Any = None, upkeep: float | None = None) -> Any:
    """Return annuity plus upkeep for one MW or MWh. The arguments replace the technology's own figures."""
    investment = technology.investment_eur if investment is None else investment
    upkeep = technology.upkeep_eur_a_year if upkeep is None else upkeep
    annuity = _INTEREST / (1 - (1 + _INTEREST) ** -technology.lifetime_years)
    return 1e3 * (annuity * investment + upkeep)


def _named(suffix: str, countries: Any = COUNTRIES) -> list[str]:
    return [f"{country} {suffix}" for country in countries]


def _add(n: pypsa.Network, component: str, carrier: str, countries: Any = COUNTRIES, **values: Any) -> None:
    """Add one asset a country. Values are matched by position, not by label."""
    plain = {key: value.to_numpy() if hasattr(value, "to_numpy") else value for key, value in values.items()}
    n.add(component, _named(carrier, countries), carrier=carrier, **plain)


def _add_assets(n: pypsa.Network, weather: xr.Dataset, hours: int) -> None:
    technologies = _table("technologies", "technology")
    countries = _table("countries", "country").loc[COUNTRIES]
    n.add("Bus", COUNTRIES, carrier="AC", x=_LONGITUDES, y=_LATITUDES)
    n.add("Load", COUNTRIES, bus=COUNTRIES, carrier="AC")
    _add_generators(n, technologies, countries)
    _add_hydro(n, technologies, countries, weather)
    _add_batteries(n, technologies)
    _add_hydrogen(n, technologies, countries)
    if hours < 24:
        _balance_hydrogen_daily(n, hours)
    _add_borders(n, technologies)
    kinds = ("Bus", "Generator", "Link", "Store", "StorageUnit")
    n.add("Carrier", sorted({carrier for kind in kinds for carrier in n.components[kind].static["carrier"]}))


def _add_generators(n: pypsa.Network, technologies: pd.DataFrame, countries: pd.DataFrame) -> None:
    for name in _RENEWABLES:
        _add(
            n,
            "Generator",
            name,
            bus=COUNTRIES,
            p_nom_extendable=True,
            p_nom_max=1e3 * countries[f"{name} GW"],
            capital_cost=_yearly_cost(technologies.loc[name]),
        )
    price = technologies.running_eur_per_mwh["lost load"]
    _add(n, "Generator", "lost load", bus=COUNTRIES, p_nom=_AMPLE_MW, marginal_cost=price)


def _add_hydro(n: pypsa.Network, technologies: pd.DataFrame, countries: pd.DataFrame, weather: xr.Dataset) -> None:
    power = 1e3 * countries["run of river GW"]
    _add(n, "Generator", "run of river", bus=COUNTRIES, p_nom=power, p_max_pu=weather.run_of_river)

    pumping = technologies.efficiency["pumped hydro"]
    dammed = countries.index[countries["reservoir GW"] > 0].tolist()
    for name, hosts, own in (
        ("pumped hydro", COUNTRIES, {"efficiency_store": pumping, "efficiency_dispatch": pumping}),
        ("reservoir", dammed, {"p_min_pu": 0.0, "inflow": weather.reservoir_inflow.sel(country=dammed)}),
    ):
        gw, gwh = countries.loc[hosts, f"{name} GW"], countries.loc[hosts, f"{name} GWh"]
        size = {"p_nom": 1e3 * gw, "max_hours": gwh / gw}
        _add(n, "StorageUnit", name, hosts, bus=hosts, cyclic_state_of_charge=True, **size, **own)


def _add_converters(
    n: pypsa.Network, name: str, technology: pd.Series, ends: tuple[list[str], list[str]], share: float = 1
) -> None:
    _add(
        n,
        "Link",
        name,
        bus0=ends[0],
        bus1=ends[1],
        efficiency=technology.efficiency,
        p_nom_extendable=True,
        capital_cost=share * _yearly_cost(technology),
        marginal_cost=technology.running_eur_per_mwh,
    )


def _add_stores(n: pypsa.Network, technology: pd.Series, hosts: Any, buses: list[str]) -> None:
    name, cost = str(technology.name), _yearly_cost(technology)
    _add(n, "Store", name, hosts, bus=buses, e_nom_extendable=True, e_cyclic=True, capital_cost=cost)


def _add_batteries(n: pypsa.Network, technologies: pd.DataFrame) -> None:
    cells, inverter = _named("battery"), technologies.loc["battery inverter"]
    _add(n, "Bus", "battery")
    _add_stores(n, technologies.loc["battery"], COUNTRIES, cells)
    _add_converters(n, "battery charger", inverter, (COUNTRIES, cells), share=0.5)
    _add_converters(n, "battery discharger", inverter, (cells, COUNTRIES), share=0.5)


def _add_hydrogen(n: pypsa.Network, technologies: pd.DataFrame, countries: pd.DataFrame) -> None:
    hydrogen = _named("hydrogen")
    _add(n, "Bus", "hydrogen")
    for name in ("alkaline electrolyser", "PEM electrolyser"):
        _add_converters(n, name, technologies.loc[name], (COUNTRIES, hydrogen))
    for name in ("OCGT", "CCGT"):
        _add_converters(n, name, technologies.loc[name], (hydrogen, COUNTRIES))
    hosts = countries.index[countries.cavern]
    _add_stores(n, technologies.loc["cavern"], hosts, _named("hydrogen", hosts))
    price = technologies.running_eur_per_mwh["hydrogen import"]
    _add(n, "Generator", "hydrogen import", bus=hydrogen, p_nom=_AMPLE_MW, marginal_cost=price)


def _balance_hydrogen_daily(n: pypsa.Network, hours: int) -> None:
    """Give each hydrogen bus a free account that may go either way, but must be zero at midnight.

    Summed over a day the account drops out of the bus's balances, which leaves the daily balance.
    """
    within_day = np.asarray(n.snapshots.hour + hours < 24, dtype=float)
    room = np.tile(within_day[:, None], len(COUNTRIES))
    buses = _named("hydrogen")
    _add(n, "Store", "daily balance", bus=buses, e_nom=24 * _AMPLE_MW, e_min_pu=-room, e_max_pu=room)


def _add_borders(n: pypsa.Network, technologies: pd.DataFrame) -> None:
    """A link with losses has one direction, so a connection is two links that each bear half its cost."""
    line, pipeline = technologies.loc["power line"], technologies.loc["pipeline"]
    all_steps = _table("line_steps", ["one", "other"])
    links = {}
    for pair, border in _table("borders", ["one", "other"]).iterrows():
        upkeep = border.pipeline_upkeep_eur_per_kw_a_year
        for start, end in (pair, pair[::-1]):
            power = {
                "bus0": start,
                "bus1": end,
                "carrier": "power line",
                "efficiency": 1 - border.line_loss,
                "marginal_cost": line.running_eur_per_mwh,
                "p_nom": 0.0,
                "p_nom_extendable": True,
                "p_nom_max": np.inf,
                "capital_cost": 0.0,
            }
            existing = {"p_nom": 1e3 * border.existing_line_gw, "p_nom_extendable": False}
            links[f"{start}-{end} existing line"] = power | existing
            for step in all_steps.loc[[pair]].itertuples():
                added = {"p_nom_max": 1e3 * step.gw, "capital_cost": _yearly_cost(line, step.eur_per_kw) / 2}
                links[f"{start}-{end} line {step.step}"] = power | added
            links[f"{start}-{end} pipeline"] = power | {
                "bus0": f"{start} hydrogen",
                "bus1": f"{end} hydrogen",
                "carrier": "pipeline",
                "efficiency": 1 - border.pipeline_loss,
                "marginal_cost": pipeline.running_eur_per_mwh,
                "capital_cost": _yearly_cost(pipeline, border.pipeline_eur_per_kw, upkeep) / 2,
            }
    table = pd.DataFrame.from_dict(links, orient="index")
    n.add("Link", table.index, **table)


def _set_yearly_series(n: pypsa.Network, weather: xr.Dataset) -> None:
    def by_scenario(series: xr.DataArray, names: list[str]) -> pd.DataFrame:
        values = series.transpose("hour", "year", "country").to_numpy().reshape(len(n.snapshots), -1)
        columns = pd.MultiIndex.from_product([n.scenarios, names], names=["scenario", "name"])
        return pd.DataFrame(values, n.snapshots, columns, dtype=float)

    offshore = (_OFFSHORE_YIELD * weather.wind).clip(max=1)
    profiles = zip(_RENEWABLES, (weather.solar, weather.solar, weather.wind, offshore), strict=True)
    # Yields of a few watts at dawn only add tiny coefficients to the model.
    tables = [by_scenario(series.where(series >= 1e-3, 0.0), _named(name)) for name, series in profiles]
    generators = n.components["Generator"]
    available = pd.concat([generators.dynamic["p_max_pu"], *tables], axis=1)
    in_order = generators.static.index[generators.static.index.isin(available.columns)]
    generators.dynamic["p_max_pu"] = available[in_order]
    n.components["Load"].dynamic["p_set"] = by_scenario(weather.demand, COUNTRIES)
