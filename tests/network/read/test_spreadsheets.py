import re

import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_benders.errors import InputError
from pypsa_benders.network.quiet import quiet
from pypsa_benders.network.read.csv.folder import folder_as_dataset
from pypsa_benders.network.read.files import read_network

BUSES = "name,v_nom\nnorth,380\nsouth,220\n"
CARRIERS = "name,co2_emissions\ngas,0.25\ncoal,0.5\n"
GENERATORS = "name,bus,carrier,p_nom,capital_cost\nturbine,north,gas,100,40000\nplant,south,coal,50.5,90000\n"
LOADS = "name,bus\ncity,north\ntown,south\n"
SNAPSHOTS = "snapshot,objective\n2012-01-13 22:00,2\n2012-01-13 23:00,3\n2012-01-14 00:00,4\n"
DEMAND = "snapshot,city,town\n2012-01-13 22:00,80.5,1\n2012-01-13 23:00,70,2\n2012-01-14 00:00,60,4\n"
CLEAN = {
    "buses": BUSES,
    "carriers": CARRIERS,
    "generators": GENERATORS,
    "loads": LOADS,
    "snapshots": SNAPSHOTS,
    "loads_p_set": DEMAND,
}
HOURS = list(pd.date_range("2012-01-13 22:00", periods=3, freq="h"))


def save(folder, **tables):
    for name, text in (CLEAN | tables).items():
        if text is not None:
            (folder / f"{name.replace('_p_', '-p_')}.csv").write_text(text, encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def empty():
    with quiet():
        return pypsa.Network()


@pytest.fixture
def read(tmp_path, empty):
    """The tables as PyPSA gets them. Its import would take most of the time."""
    return lambda **tables: folder_as_dataset(save(tmp_path, **tables), empty)


def below_header(text, row):
    return text.replace("\n", f"\n{row}\n", 1)


def each(change):
    return {name: change(text) for name, text in CLEAN.items()}


def padded(line, text):
    return line + "," * text.split("\n")[0].count(",") + "\n"


def with_labels(text, *labels):
    header, *rows = text.splitlines()
    return "\n".join([header, *(f"{new},{row.split(',', 1)[1]}" for new, row in zip(labels, rows, strict=True))]) + "\n"


def snapshots(data):
    return data["snapshots_snapshot"].to_index().tolist()


def skipped(caplog):
    return sorted(re.findall(r"([\w-]+)\.csv, line (\d+): skipped a (title|note|row of \w+)", caplog.text))


def assert_clean(data):
    assert data["buses_v_nom"].to_series().to_dict() == {"north": 380, "south": 220}
    assert data["carriers_co2_emissions"].to_series().to_dict() == {"gas": 0.25, "coal": 0.5}
    assert data["generators_p_nom"].to_series().to_dict() == {"turbine": 100, "plant": 50.5}
    assert data["loads_bus"].to_series().to_dict() == {"city": "north", "town": "south"}
    assert snapshots(data) == HOURS
    assert data["snapshots_objective"].values.tolist() == [2, 3, 4]
    assert data["loads_t_p_set"].to_pandas().to_dict("list") == {"city": [80.5, 70, 60], "town": [1, 2, 4]}


def test_a_workbook_with_everything_is_read_and_each_skipped_line_is_named(tmp_path, caplog):
    generators = (
        "Power plants, 2030;;;;\n;;;;\nname;bus;carrier;p_nom;capital_cost\n;;;MW;€/MW/a\n"
        "turbine;north;gas;100;40000\nplant;south;coal;50,5;90000\nSumme;;;150,5;130000\n\nQuelle: eigene Daten;;;;\n"
    )
    demand = "Demand\n,city,town\nUTC,MW,MW\n40921.91667,80.5,1\n40921.95833,70,2\n40922,60,4\nTotal,210.5,7\n"
    n = read_network(save(tmp_path, generators=generators, loads_p_set=demand))
    assert n.generators.p_nom.to_dict() == {"turbine": 100, "plant": 50.5}
    assert n.loads_t.p_set["city"].to_dict() == dict(zip(HOURS, [80.5, 70, 60], strict=True))
    assert skipped(caplog) == [
        ("generators", "1", "title"),
        ("generators", "4", "row of units"),
        ("generators", "7", "row of totals"),
        ("generators", "9", "note"),
        ("loads-p_set", "1", "title"),
        ("loads-p_set", "3", "row of units"),
        ("loads-p_set", "7", "row of totals"),
    ]
    assert "line 4: read the serial number 40921.91667 as 2012-01-13 22:00:00" in caplog.text


def test_a_clean_folder_gives_no_warning(read, caplog):
    assert_clean(read())
    assert not caplog.text


SAME = {
    "padded title": (6, each(lambda text: padded("Model of 2030", text) + padded("", text) + text)),
    "titles and notes": (18, each(lambda text: 'The "30 GW" case; v2\n\nBy Ann, Bob, Cy\n# 2024-05-01\n\n' + text)),
    "details in two cells": (18, each(lambda text: "Name,My model\nYear,2012\nExported:,2024-05-01\n" + text)),
    "title over two lines": (6, each(lambda text: '"Model\nof 2030"\n' + text)),
    "title with commas over tabs": (6, each(lambda text: "One, two, three\n" + text.replace(",", "\t"))),
    "title below a declared separator": (6, each(lambda text: "sep=|\nModel\n" + text.replace(",", "|"))),
    "table in column B": (6, each(lambda text: "Model\n" + re.sub("(?m)^(?=.)", ",", text))),
    "group names": (6, each(lambda text: "Details,Values\n" + text)),
    "title like a column": (3, {name: f"{name.title()}\n{CLEAN[name]}" for name in ("buses", "loads", "snapshots")}),
    "title like an asset": (1, {"loads_p_set": "City,,\n" + DEMAND}),
    "title with PyPSA's unit": (1, {"loads_p_set": "Demand in MW, 80% electrified\n" + DEMAND}),
    "code fence": (12, each(lambda text: f"```csv\n{text}```\n")),
    "padded notes below": (12, each(lambda text: text + padded("Source: own", text) + padded("Draft", text))),
    "note with a comma below": (6, each(lambda text: text + "Source: IEA, 2020\n")),
    "sentence below": (6, each(lambda text: text + "\n" + padded("All of these are estimates", text))),
    "word below": (6, each(lambda text: text + "\nConfidential\n")),
    "note that mentions a date": (1, {"snapshots": SNAPSHOTS + "Checked on 2024-05-01\n"}),
    "comment inside": (6, each(lambda text: below_header(text, "# checked"))),
    "dashes for units": (6, each(lambda text: below_header(text, ",".join("-" * (padded("", text).count(",") + 1))))),
    "units": (
        5,
        {
            "buses": below_header(BUSES, "Unit,kV"),
            "carriers": below_header(CARRIERS, ",tCO2/MWh_th"),
            "generators": below_header(GENERATORS, "[-],[-],[-],[MWel],[EUR per MW/year]"),
            "snapshots": below_header(SNAPSHOTS, "yyyy-mm-dd hh:mm,h"),
            "loads_p_set": below_header(DEMAND, ",(MW),(MW)"),
        },
    ),
    "totals": (
        6,
        {
            "buses": BUSES + "TOTAL,600\n",
            "carriers": CARRIERS + "Sum:,0.75\n",
            "generators": GENERATORS + "Total capacity,,,150.5,\n",
            "loads": LOADS + "Gesamt,\n",
            "snapshots": SNAPSHOTS + "Total hours,9\n",
            "loads_p_set": DEMAND + ",210.5,7\n",
        },
    ),
    "statistics": (3, {"loads_p_set": below_header(DEMAND, "Max,80.5,4") + "Annual total,210.5,7\nMean,70.2,2.3\n"}),
    "subtotals": (2, {"generators": GENERATORS.replace("plant", "Subtotal,,,100,\nplant") + "Grand total,,,150.5,\n"}),
    "totals under row numbers": (1, {"loads_p_set": with_labels(DEMAND, 0, 1, 2) + "Total,210.5,7\n"}),
    "series without labels": (3, {"loads_p_set": "Demand\ncity,town\nMW,MW\n80.5,1\n70,2\n60,4\nDraft\n"}),
}


@pytest.mark.parametrize("form", SAME)
def test_what_surrounds_a_table_is_skipped(read, caplog, form):
    count, tables = SAME[form]
    assert_clean(read(**tables))
    assert len(skipped(caplog)) == count


REFUSED = [
    ("generators", below_header(GENERATORS, ",,,GW,"), r"line 2, column 'p_nom': 'GW' is not PyPSA's unit, 'MW'"),
    ("generators", below_header(GENERATORS, ",,,MW,EUR/kW"), r"'EUR/kW' is not PyPSA's unit, 'currency/MW'"),
    ("generators", below_header(GENERATORS, ",,,MW,k€/MW"), r"'k€/MW' is not PyPSA's unit"),
    ("loads_p_set", below_header(DEMAND, ",MW,MWh"), r"column 'town': 'MWh' is not PyPSA's unit"),
    ("generators_p_max_pu", ",plant\n,%\n0,50\n1,60\n2,70\n", r"'%' is not PyPSA's unit, 'per unit"),
    ("loads_p_set", "Demand in GW\n" + DEMAND, r"line 1: 'Demand in GW' gives the unit 'GW'.* Convert"),
    ("loads_p_set", ",kW,kW\n" + DEMAND, r"line 1: .* gives the unit 'kW'"),
    ("generators", GENERATORS + "Note: costs in EUR/kW\n", r"line 4: .* gives the unit 'kW'"),
    ("loads", "city,north\nname,bus\ntown,south\n", r"line 1: 'city, north' looks like data, but the header is on"),
    ("buses", "east,110\n" + BUSES, r"line 1: 'east, 110' looks like data"),
    ("snapshots", "2012-01-13 21:00,1\n" + SNAPSHOTS, r"line 1: .* looks like data"),
    ("generators", GENERATORS + "Total,north,gas,150.5,1\n", r"line 4: .* sums up the rows above. Remove it, or"),
    ("buses", "name,v_nom\nnorth,380\nTotal,380\n", r"line 3: 'Total, 380' may be data"),
    ("global_constraints", "name,constant\nde,1\nfr,2\ntotal,3\n", r"line 4: 'total, 3' may be data"),
    ("generators", GENERATORS + "Total Energies,,,70,\n", r"line 4, column 'bus': '' is not in buses.csv"),
    ("generators", GENERATORS + "peaker,,,,\n", r"line 4, column 'bus': '' is not in buses.csv"),
    ("generators", GENERATORS + "DE0 0 urban central gas", r"line 4 has 1 cells.* truncated"),
    ("generators", below_header(GENERATORS, ",north,gas,,"), r"line 2, column 'name': '' is blank"),
    ("loads", LOADS + "\nThe new steel mill,Bonn\n", r"line 5, column 'bus': 'Bonn' is not in buses.csv"),
    ("buses", below_header(BUSES, "east,kV"), r"line 2, column 'v_nom': 'kV' is not a number"),
    ("snapshots", SNAPSHOTS + "#REF!,#REF!\n", r"line 5, column 'snapshot': '#REF!' is no date"),
    ("snapshots", SNAPSHOTS + "midnight,1\n", r"line 5, column 'snapshot': 'midnight' is no date"),
    ("loads_p_set", DEMAND.replace("2012-01-14 00:00", "Total"), r"2 rows, but snapshots.csv has 3"),
    ("snapshots", with_labels(SNAPSHOTS, 0.5, 1, 1.5), r"line 2, column 'snapshot': '0.5' is no date or whole"),
    ("snapshots", with_labels(SNAPSHOTS, 40921, 40921.3, 40921.5), r"line 3, .* '40921.3' .* too few decimals"),
    ("loads_p_set", with_labels(DEMAND, 40921.875, 40921.917, 40921.958), r"'40921.875' is not in snapshots.csv"),
]


@pytest.mark.parametrize(("name", "text", "message"), REFUSED, ids=[case[2] for case in REFUSED])
def test_what_could_mean_two_things_is_refused(read, name, text, message):
    with pytest.raises(InputError, match=message):
        read(**{name: text})


def test_a_row_that_others_refer_to_is_not_lost_as_a_total(read):
    with pytest.raises(InputError, match=r"line 3, column 'carrier': 'Total' looks like .* line 4 of carriers.csv"):
        read(carriers=CARRIERS + "Total,0.75\n", generators=GENERATORS.replace("coal", "Total"))


@pytest.mark.parametrize(
    ("table", "row", "is_pointed_out"),
    [
        ("generators", "Total,north,gas,70,1", True),
        ("generators", "# old,north,gas,70,1", True),
        ("buses", "Total,110", True),
        ("buses", "Total grid,600", True),
        ("buses", "\nNew town,", True),
        ("buses", "Source,", False),
        ("buses", "#1,", False),
        ("buses", "Unit,", False),
        ("carriers", "urban central solid biomass CHP,", False),
    ],
)
def test_an_asset_with_an_odd_name_stays(read, caplog, table, row, is_pointed_out):
    data = read(**{table: f"{CLEAN[table]}{row}\n"})
    assert data[f"{table}_i"].values.tolist()[2:] == [row.strip().split(",")[0]]
    assert ("is read as data" in caplog.text) == is_pointed_out


def test_values_that_spell_asset_names_are_not_taken_for_the_header(read):
    data = read(
        loads="name,bus\n0,north\n1,north\n2,south\n", loads_p_set="Demand\n,1,2,note\n0,1,2,x\n1,3,4,\n2,5,6,\n"
    )
    assert data["loads_t_p_set"].to_pandas().to_dict("list") == {"1": [1, 3, 5], "2": [2, 4, 6]}


def test_blank_values_at_the_ends_of_a_series_are_not_notes(read):
    data = read(generators_p_set="plant\nNaN\n5\nn/a\n")
    np.testing.assert_array_equal(data["generators_t_p_set"].values[:, 0], [np.nan, 5, np.nan])


@pytest.mark.parametrize("labels", [["winter", "spring", "summer"], [1, 2, 3]])
def test_totals_below_snapshots_that_are_no_dates(read, labels):
    data = read(
        snapshots=with_labels(SNAPSHOTS, *labels) + "Total,9\n", loads_p_set=with_labels(DEMAND, *labels) + "Sum,1,1\n"
    )
    assert snapshots(data) == labels
    assert data["loads_t_p_set"].values[:, 0].tolist() == [80.5, 70, 60]


def test_periods_curves_and_properties_have_margins_too(read):
    data = read(
        network="Model\nname,srid\n,-\ndemo,4326\n",
        investment_periods="Periods\nperiod,objective,years\n,-,a\n2030,1,10\n2040,0.5,5\nTotal,1.5,15\n",
        snapshots="Time\nperiod,timestep,objective\n2030,40909.25,6\n2040,40909.25,7\nTotal,,13\n",
        loads_p_set="period,timestep,city\n2040,40909.25,2\n2030,40909.25,1\n",
        **{
            "generators-marginal_cost-pw": (
                "Curves\nname,plant,plant\nattribute,p_pu,marginal_cost\nbreakpoint,,\n0,0,1\n1,1,9\nTotal,1,10\n"
            )
        },
    )
    assert data.attrs["network_name"] == "demo"
    assert data["investment_periods_years"].to_series().to_dict() == {2030: 10, 2040: 5}
    assert data["snapshots_timestep"].to_index().tolist() == [pd.Timestamp("2012-01-01 06:00")] * 2
    assert data["loads_t_p_set"].values.tolist() == [[1], [2]]
    assert data["generators_pw_marginal_cost"].values.tolist() == [[[0, 1]], [[1, 9]]]


@pytest.mark.parametrize(
    ("start", "step", "decimals"),
    [
        ("2012-02-28 20:00", "1h", 10),
        ("2012-02-28 20:00", "1h", 2),
        ("1950-01-01 00:00", "12h", 1),
        ("2012-02-28 00:30", "1h", 3),
        ("2012-02-28 23:00", "10min", 3),
        ("2012-02-28 23:57", "1min", 4),
        ("2050-12-31 23:59:31", "7s", 5),
    ],
)
@pytest.mark.parametrize("mark", ".,")
def test_serial_dates_are_rounded_to_the_time_that_was_meant(read, start, step, decimals, mark):
    dates = pd.date_range(start, periods=30, freq=step)
    days = (dates - pd.Timestamp("1900-03-01")) / pd.Timedelta(days=1) + 61
    rows = "".join(f"{day:.{decimals}f};{row}\n".replace(".", mark) for row, day in enumerate(days))
    data = read(snapshots="snapshot;objective\n" + rows, loads_p_set="snapshot;city\n" + rows)
    assert snapshots(data) == dates.tolist()
    assert data["loads_t_p_set"].values[:, 0].tolist() == list(range(30))


def test_whole_numbers_are_dates_only_where_the_snapshots_say_so(read, caplog):
    demand = with_labels(DEMAND, 40911, 40910, 40909)
    data = read(snapshots=with_labels(SNAPSHOTS, "2012-01-01", "2012-01-02", "2012-01-03"), loads_p_set=demand)
    assert data["loads_t_p_set"].values[:, 0].tolist() == [60, 70, 80.5]
    data = read(snapshots=with_labels(SNAPSHOTS, 40909, 40910, 40911), loads_p_set=demand)
    assert snapshots(data) == [40909, 40910, 40911]
    assert "snapshots.csv, line 2: 40909 is read as a number" in caplog.text
