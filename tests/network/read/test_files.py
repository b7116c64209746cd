import shutil

import netCDF4
import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr

from pypsa_benders.errors import InputError
from pypsa_benders.network.read import files
from pypsa_benders.network.read.files import read_network

TABLES = {
    "buses.csv": "name\nKöln\nNA\n007\n",
    "carriers.csv": "name,co2_emissions\ngas,0.2\nwind,0\n",
    "generators.csv": (
        "name,bus,carrier,p_nom_extendable,capital_cost,marginal_cost\n"
        "turbine,Köln,gas,False,41000.5,60.25\n"
        "park,NA,wind,True,90000,\n"
    ),
    "generators-p_max_pu.csv": ("snapshot,park\n2012-02-01 18:00,0.5\n2012-02-02 00:00,0.25\n2012-02-02 06:00,0.75\n"),
    "loads.csv": "name,bus,p_set\ncity,007,80.5\n",
    "snapshots.csv": "snapshot,objective\n2012-02-01 18:00,6\n2012-02-02 00:00,6\n2012-02-02 06:00,3\n",
}


def save(folder, change=lambda text: text, encoding="utf-8", rename=str, **replaced):
    for name, text in TABLES.items():
        text = replaced.get(name.removesuffix(".csv").replace("-", "_"), change(text))
        if text is not None:
            (folder / rename(name)).write_bytes(text.encode(encoding))
    return folder


def swap(*pairs):
    def change(text):
        for old, new in pairs:
            text = text.replace(old, new)
        return text

    return change


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def dates_as(first, second):
    return swap(("2012-02-01", first), ("2012-02-02", second))


def capital_headers(text):
    header, rest = text.split("\n", 1)
    return f"{header.upper().replace('_', ' ')}\n{rest}"


SAME = {
    "plain": {},
    "byte-order mark": {"encoding": "utf-8-sig"},
    "UTF-16 with tabs": {"encoding": "utf-16", "change": swap((",", "\t"), ("\n", "\r\n"))},
    "UTF-16 without a mark": {"encoding": "utf-16-be"},
    "semicolons and decimal commas": {"change": swap((",", ";"), (".", ","), ("41000", "41.000"))},
    "declared separator": {"change": lambda text: "sep=|\n" + text.replace(",", "|")},
    "quoted thousands": {"change": swap(("41000.5", '"41,000.5"'), ("90000", '"90,000"'))},
    "spaces and blank rows": {"change": swap((",", " , "), ("\n", "\u00a0\n\n,,\n"))},
    "trailing separators": {"change": each_line(lambda line: line + ",,")},
    "columns reversed": {"change": each_line(lambda line: ",".join(line.split(",")[::-1]))},
    "letter case": {"change": capital_headers, "rename": str.upper},
    "PyPSA's attribute path": {"rename": lambda name: name.replace("-", "_t.")},
    "yes and no": {"change": swap(("True", "YES"), ("False", "no"))},
    "dotted dates": {"change": dates_as("01.02.2012", "02.02.2012")},
    "day first": {"change": dates_as("01/02/2012", "02/02/2012")},
    "month first": {"change": dates_as("2/1/12", "2/2/12")},
    "month names": {"change": dates_as("1 Feb 2012", "2 Feb 2012")},
    "time zone": {"change": swap((" ", "T"), (":00", ":00:00+01:00"))},
    "series in another order": {
        "generators_p_max_pu": ",park\n2012-02-02 06:00,0.75\n2012-02-02 00:00,0.25\n2012-02-01 18:00,0.5\n"
    },
    "remarks": {
        "generators_p_max_pu": ",park,note\n0,0.5,checked\n1,0.25,\n2,0.75,\n",
        "snapshots": each_line(lambda line: line + ",fine")(TABLES["snapshots.csv"]),
    },
    "series by row number": {"generators_p_max_pu": ",park\n2,0.75\n0,0.5\n1,0.25\n"},
}


@pytest.mark.parametrize("form", SAME)
def test_csv_as_people_save_it(tmp_path, form):
    save(tmp_path, **SAME[form])
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    n = read_network(tmp_path)
    assert n.buses.index.tolist() == ["Köln", "NA", "007"]
    columns = ["bus", "carrier", "p_nom_extendable", "capital_cost", "marginal_cost"]
    assert n.generators.loc["turbine", columns].tolist() == ["Köln", "gas", False, 41000.5, 60.25]
    assert n.generators.loc["park", columns].tolist() == ["NA", "wind", True, 90000, 0]
    assert n.loads.loc["city", ["bus", "p_set"]].tolist() == ["007", 80.5]
    assert n.carriers.co2_emissions.tolist() == [0.2, 0]
    assert n.snapshots.tolist() == pd.date_range("2012-02-01 18:00", periods=3, freq="6h").tolist()
    assert n.snapshot_weightings.to_numpy().tolist() == [[6, 1, 1], [6, 1, 1], [3, 1, 1]]
    assert n.generators_t.p_max_pu["park"].tolist() == [0.5, 0.25, 0.75]
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


REFUSED = {
    r"buses.csv, line 2: the byte 0xF6 .* 'CSV UTF-8'": {"encoding": "cp1252"},
    r"line 2, column 'p_set': '1.234' can be thousands or a decimal": {"loads": "name;bus;p_set\nc;NA;1.234"},
    r"'60,25' implies a decimal comma": {"change": swap(("60.25", '"60,25"'))},
    r"'80 MW' is not a number": {"change": swap(("80.5", "80 MW"))},
    r"'#N/A' is not a number": {"change": swap(("80.5", "#N/A"))},
    r"'maybe' is neither True nor False": {"change": swap(("True", "maybe"))},
    r"day-first or month-first": {"snapshots": "snapshot\n01/01/2012\n01/02/2012\n01/03/2012\n"},
    r"'2012-02-30 06:00' is no date": {"change": swap(("02-02 06", "02-30 06"))},
    r"dates are not in order": {"change": swap(("02-01", "02-03"))},
    r"rename the column 'p_set \(GW\)'": {"change": swap(("p_set", "p_set (GW)"))},
    r"unknown or repeated column 'weight'": {"change": swap(("objective", "weight"))},
    r"line 2 has 3 cells, but line 1 has 2": {"loads": "name,bus\ncity,007,80.5\n"},
    r"no header has a column 'name'": {"carriers": "gas,0.2\nwind,0\n"},
    r"line 3 has 2 cells.* truncated": {"generators": TABLES["generators.csv"][:-18]},
    r"2 rows, but snapshots.csv has 3": {"generators_p_max_pu": ",park\n0,0.5\n1,0.25\n"},
    r"line 3, column 'park': '' is a gap": {"generators_p_max_pu": ",park\n0,0.5\n1,\n2,1\n"},
    r"'2013-02-01 18:00' is not in snapshots.csv": {
        "generators_p_max_pu": TABLES["generators-p_max_pu.csv"].replace("2012", "2013")
    },
    r"'farm', which is repeated or names none": {"change": swap(("snapshot,park", "snapshot,farm"))},
    r"'Bonn' is not in buses.csv": {"loads": "name,bus\ncity,Bonn\n"},
    r"'Gas' is spelt 'gas' in carriers.csv": {"change": swap((",gas,", ",Gas,"))},
    r"line 3, column 'name': 'city' is blank or occurs twice": {"loads": "name,bus\ncity,NA\ncity,NA\n"},
    r"loads.csv is empty": {"loads": ""},
    r"has no buses.csv": {"buses": None},
    r"needs snapshots.csv": {"snapshots": None},
    r"needs generators.csv": {"generators": None},
    r"Save it as loads.csv": {"rename": lambda name: name.replace("loads.csv", "loads.csv.txt")},
}


@pytest.mark.parametrize("message", REFUSED)
def test_csv_that_could_be_misread_names_the_cause(tmp_path, message):
    with pytest.raises(InputError, match=message):
        read_network(save(tmp_path, **REFUSED[message]))


def test_a_table_that_pypsa_would_ignore_is_pointed_out(tmp_path, caplog):
    save(tmp_path, swap(("capital_cost", "captial_cost")))
    (tmp_path / "notes.csv").write_text("a,b\n")
    read_network(tmp_path)
    assert "Did you mean 'capital_cost'?" in caplog.text
    assert "notes.csv is not one of PyPSA's tables" in caplog.text


def assert_same_tables(read, n):
    for component in n.components:
        if component.name == "SubNetwork":
            continue
        found = read.components[component.name]
        pairs = [(found.static[component.static.columns], component.static)]
        for kind in ("dynamic", "piecewise"):
            tables = getattr(component, kind).items()
            pairs += [(getattr(found, kind)[name], table) for name, table in tables if not table.empty]
        for pair in pairs:
            pd.testing.assert_frame_equal(
                *pair, check_dtype=False, check_index_type=False, check_column_type=False, check_exact=True
            )


def test_pypsa_s_own_export_is_read_back(tmp_path):
    n = pypsa.Network(name="all sorts")
    n.meta = {"run": 3}
    n.set_snapshots(pd.date_range("2012-01-01", periods=2, freq="h"))
    n.set_investment_periods([2030, 2040])
    n.investment_period_weightings.loc[:, "years"] = [10.0, 5.0]
    n.add("Bus", ["a", 'b, "the second"', "c"], country=["DE", "FR", ""])
    n.add("Link", "chp", bus0="a", bus1="c", bus2=n.buses.index[1], efficiency2=[0.1, 0.2, 0.3, 1 / 3])
    n.add("Link", "pipe", bus0="a", bus1="c", p_set=[1.0, np.nan, 2.0, 3.0], build_year=2035)
    n.add("Generator", "g", bus="a", p_nom=5, marginal_cost={0.0: 0.0, 0.5: 10.0, 1.0: 20.0})
    n.add("Carrier", ["", "AC"], color="grey")
    n.add("GlobalConstraint", "co2", sense="<=", constant=1e-7)
    n.export_to_csv_folder(tmp_path)
    read = read_network(tmp_path)
    assert (read.name, read.meta) == (n.name, n.meta)
    assert read.snapshots.tolist() == n.snapshots.tolist()
    assert read.investment_period_weightings["years"].tolist() == [10, 5]
    assert_same_tables(read, n)


@pytest.fixture(scope="module")
def netcdf(tmp_path_factory):
    folder = tmp_path_factory.mktemp("netcdf")
    read_network(save(folder)).export_to_netcdf(folder / "grid.nc")
    return folder / "grid.nc"


@pytest.mark.parametrize("name", ["eur_6_elec_co2", "multi_investment"])
def test_public_networks_are_the_same_as_csv(shared, tmp_path, name):
    n = read_network(shared / "data" / "networks" / f"{name}.nc")
    n.export_to_csv_folder(tmp_path)
    assert_same_tables(read_network(tmp_path), n)


def test_a_bad_file_gets_one_line(tmp_path, netcdf):
    (tmp_path / "empty.nc").touch()
    (tmp_path / "text.nc").write_text("<html>Not found</html>")
    (tmp_path / "cut.nc").write_bytes(netcdf.read_bytes()[:-100])
    xr.Dataset({"wind": ("time", [1.0])}).to_netcdf(tmp_path / "weather.nc")
    xr.Dataset({"buses_x": ("buses_i", [1.0, 2.0])}, {"buses_i": [1, 2]}).to_netcdf(
        tmp_path / "classic.nc", format="NETCDF3_CLASSIC"
    )
    assert len(read_network(tmp_path / "classic.nc").buses) == 2
    (tmp_path / "classic.nc").write_bytes((tmp_path / "classic.nc").read_bytes()[:-8])
    for path, message in [
        (tmp_path / "absent.nc", "does not exist"),
        (tmp_path / "empty.nc", "is empty"),
        (tmp_path / "text.nc", "not a netCDF file"),
        (tmp_path / "cut.nc", "truncated"),
        (tmp_path / "classic.nc", "truncated"),
        (tmp_path / "weather.nc", "no PyPSA network"),
        (netcdf.with_name("buses.csv"), "Pass its folder"),
        (netcdf.as_uri(), "is a URL"),
    ]:
        with pytest.raises(InputError, match=message) as error:
            read_network(path)
        assert str(path) in str(error.value)
        assert "\n" not in str(error.value)


def test_too_much_data_is_refused_before_it_is_read(tmp_path, netcdf, monkeypatch):
    huge = shutil.copy(netcdf, tmp_path / "huge.nc")
    with netCDF4.Dataset(huge, "a") as dataset:
        dataset.createDimension("many", 10**10)
        dataset.createVariable("unwritten", "f8", ("many",), chunksizes=(1000,))
    with pytest.raises(InputError, match=r"80\.0 GB of data, more than the limit of 50 GB\. Use fewer"):
        read_network(huge)
    monkeypatch.setattr(files, "SIZE_LIMIT", 100)
    with pytest.raises(InputError, match="more than the limit"):
        read_network(netcdf.parent)


def test_a_stochastic_file_keeps_its_risk_preference_and_its_constants(tmp_path, netcdf):
    n = read_network(netcdf)
    n.set_scenarios(["wet", "dry"])
    n.generators_t.marginal_cost["dry", "turbine"] = [1.0, 2.0, 3.0]
    n.meta["risk_preference"] = {"alpha": 0.9, "omega": 0.25}
    n.export_to_netcdf(tmp_path / "risky.nc")
    read = read_network(tmp_path / "risky.nc")
    assert read.risk_preference == {"alpha": 0.9, "omega": 0.25}
    assert read.get_switchable_as_dense("Generator", "marginal_cost")["wet", "turbine"].tolist() == [60.25] * 3

    n.meta["risk_preference"] = {"alpha": 90}
    n.export_to_netcdf(tmp_path / "risky.nc")
    with pytest.raises(InputError, match="an alpha between 0 and 1"):
        read_network(tmp_path / "risky.nc")
