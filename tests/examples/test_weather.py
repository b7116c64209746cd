import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pypsa_benders.errors import InputError
from pypsa_benders.examples import case_study, load_weather, synthetic_weather
from pypsa_benders.experiments.studies.weather_comparison import compare_weather, weather_statistics

WEATHER = synthetic_weather([1980, 2016])
NAMES = {"BE": "belgium", "DE": "germany", "FR": "france", "NL": "netherlands"}
STEPS = [f"h{hour:04}" for hour in range(1, 8761)]
WIND = "timeSeries/8760hours_s2/par_wind_belgium_s1980.csv"


def long_table(values, country, **labels):
    return pd.DataFrame({"timestep_3": STEPS, "region_1": country, **labels, "parameter": "x", "value": values})


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """Synthetic weather in the tables of the authors' repository."""
    root = tmp_path_factory.mktemp("clone")
    one, two, hydro = (root / "timeSeries" / f"8760hours_{name}" for name in ("s1", "s2", "det"))
    for folder, rows in ((one, "s2016,p,1"), (two, "s2016,p,0.75\ns1980,p,0.25")):
        folder.mkdir(parents=True)
        (folder / "par_scenarioProbability.csv").write_text(f"scenario_1,parameter,value\n{rows}\n")
    for year in (1980, 2016):
        for country, name in NAMES.items():
            for variable, unit in (("solar", 1), ("wind", 1), ("demand", 1e3)):
                values = WEATHER[variable].sel(year=year, country=country).to_numpy() / unit
                table = long_table(values, country, scenario_1=f"s{year}")
                table[::-1].to_csv(two / f"par_{variable}_{name}_s{year}.csv", index=False)
    hydro.mkdir()
    for file, values, countries in (
        ("par_runOfRiver.csv", WEATHER.run_of_river, NAMES),
        ("par_reservoir.csv", WEATHER.reservoir_inflow / 1e3, ["DE", "FR"]),
    ):
        tables = [long_table(values.sel(country=country).to_numpy(), country) for country in countries]
        pd.concat(tables).to_csv(hydro / file, index=False)
    return root


def test_a_clone_gives_the_weather_that_was_written_into_it(clone):
    weather = load_weather(clone)
    xr.testing.assert_allclose(weather.drop_dims("n_scenarios"), WEATHER)
    assert weather.probability.to_numpy().tolist() == [[0, 1], [0.25, 0.75]]
    assert case_study(2, 24, weather, days=1).scenario_weightings.weight.to_dict() == {
        "1980": 0.25,
        "2016": 0.75,
    }
    with pytest.raises(InputError, match=r"sets of \[1, 2\] years"):
        case_study(3, 24, weather)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: "", "not a readable CSV"),
        (lambda text: text.replace(",", ";"), "comma-separated"),
        (lambda text: "".join(text.splitlines(keepends=True)[:100]), "has 99 hours"),
        (lambda text: text + "h0001,BE,s1980,x,calm\n", "Row 8761"),
        (lambda text: text + "h0001,BE,s1980,x,0.123456\n", "several different values"),
        (lambda text: text.replace("h0001", "first"), "a letter and a number"),
        (None, "is missing"),
    ],
)
def test_a_damaged_table_is_named(clone, tmp_path, damage, cause):
    copy = shutil.copytree(clone, tmp_path / "copy")
    if damage:
        (copy / WIND).write_text(damage((copy / WIND).read_text()))
    else:
        (copy / WIND).unlink()
    with pytest.raises(InputError, match=cause) as error:
        load_weather(copy)
    assert "par_wind_belgium_s1980.csv" in str(error.value)


def test_a_file_may_order_its_dimensions_and_labels_freely(tmp_path):
    WEATHER.isel(country=[3, 1, 0, 2], hour=slice(None, None, -1)).transpose().to_netcdf(tmp_path / "w.nc")
    xr.testing.assert_equal(load_weather(tmp_path / "w.nc"), WEATHER)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda w: w.drop_vars("wind"), "no variable 'wind'"),
        (lambda w: w.assign(wind=w.wind.isel(year=0, drop=True)), "dimensions"),
        (lambda w: w.isel(hour=slice(24)), "24 hours a year"),
        (lambda w: w.drop_sel(country="NL"), "no data for NL"),
        (lambda w: w.assign_coords(year=[1, 1]), "repeated"),
        (lambda w: w.assign_coords(year=["dry", "wet"]), "whole numbers"),
        (lambda w: w.assign(solar=100 * w.solar), "between 0 and 1"),
        (lambda w: w.assign(demand=w.demand.where(w.hour != 5)), "missing"),
    ],
)
def test_a_wrong_layout_is_named(tmp_path, change, cause):
    change(WEATHER).to_netcdf(tmp_path / "w.nc")
    with pytest.raises(InputError, match=cause):
        load_weather(tmp_path / "w.nc")


def test_paths_without_weather_are_named(tmp_path):
    (tmp_path / "empty.nc").touch()
    for name, cause in (
        ("absent.nc", "no weather file"),
        ("empty.nc", "not a readable"),
        (".", "timeSeries"),
    ):
        with pytest.raises(InputError, match=cause):
            load_weather(tmp_path / name)


def test_a_synthetic_year_depends_only_on_its_number_and_the_seed():
    xr.testing.assert_identical(synthetic_weather([2016]), WEATHER.sel(year=[2016]))
    assert not np.allclose(synthetic_weather([2016], seed=1).wind, WEATHER.wind.sel(year=[2016]))
    assert not np.allclose(*WEATHER.wind)


def test_lulls_are_counted():
    weather = WEATHER.assign(solar=0 * WEATHER.solar, wind=0 * WEATHER.wind + 0.5)
    weather["wind"][0, : 24 * 7] = 0
    weather["wind"][1, 24 * 180 : 24 * 183] = 0
    statistics = weather_statistics(weather)
    assert statistics.filter(like="ull").tolist() == [5, 3.5, 5, 7]


def test_synthetic_weather_resembles_the_real_years(shared):
    table = compare_weather(load_weather(shared / "data" / "weather_years.nc"))
    ratio = table.synthetic / table.given
    np.testing.assert_allclose(ratio.filter(regex="(%|GW): mean"), 1, atol=0.03)
    np.testing.assert_allclose(ratio.filter(regex="(%|GW): (December|June)"), 1, atol=0.12)
    np.testing.assert_allclose(ratio.filter(like="ull"), 1, atol=0.3)
