import gc
import sys
import threading

import netCDF4
import pandas as pd
import psutil
import pypsa
import pytest
import samples
import xarray as xr

import pypsa_benders
from pypsa_benders.errors import InputError
from pypsa_benders.examples import load_weather
from pypsa_benders.experiments.grid import runs
from pypsa_benders.files.atomic import kind_of
from pypsa_benders.files.netcdf_lock import NETCDF_LOCK
from pypsa_benders.network.read.files import read_network

OLD_EXPORT = {
    "network": "name,_linearized_uc,_multi_invest,objective,objective_constant,pypsa_version\nold,0,0,12.5,2,0.25.2",
    "investment_periods": ",objective,years",
    "snapshots": ",snapshot,objective,generators,stores\n0,2013-05-01 00:00:00,2,2,2\n1,2013-05-01 02:00:00,4,4,4",
    "buses": "name\nvillage",
    "links": ",bus0,bus1",
    "loads": "name,bus\nhouses,village",
    "loads-p_set": ",houses\n0,3.0\n1,7.0",
}


def folder_of(path, tables):
    for name, text in tables.items():
        (path / f"{name}.csv").write_text(f"{text}\n")
    return path


def test_an_old_export_with_empty_tables_is_read_with_its_objective(tmp_path):
    n = read_network(folder_of(tmp_path, OLD_EXPORT))
    assert (n.has_periods, len(n.links)) == (False, 0)
    assert n.snapshot_weightings["stores"] @ n.loads_t.p_set["houses"] == 2 * 3 + 4 * 7
    assert (n.is_solved, n.objective, n.objective_constant) == (True, 12.5, 2)


def test_an_old_export_keeps_its_periods(tmp_path):
    with_periods = {
        "network": "name,_multi_invest,pypsa_version\nold,True,0.19.0",
        "investment_periods": ",objective,years\n2025,4.5,5\n2030,3.5,6",
        "snapshots": ",period,timestep,objective\n0,2025,2013-05-01,1\n1,2030,2013-05-01,1",
    }
    n = read_network(folder_of(tmp_path, OLD_EXPORT | with_periods))
    assert n.investment_period_weightings["objective"].to_dict() == {2025: 4.5, 2030: 3.5}
    assert (n.is_solved, n._multi_invest) == (False, 1)


@pytest.mark.parametrize(
    ("name", "export", "modules"),
    [
        ("grid.h5", "export_to_hdf5", ["tables"]),
        ("grid.hdf", "export_to_hdf5", ["tables"]),
        ("grid.xlsx", "export_to_excel", ["openpyxl", "python_calamine"]),
    ],
)
def test_hdf5_and_excel_give_the_network_that_was_exported(tmp_path, name, export, modules):
    for module in modules:
        pytest.importorskip(module)
    n, path = samples.one_year(), tmp_path / name
    getattr(n, export)(path)
    read = read_network(path)
    pd.testing.assert_frame_equal(read.generators[n.generators.columns], n.generators, check_dtype=False)
    assert read.generators_t.p_max_pu["wind"].to_dict() == n.generators_t.p_max_pu["wind"].to_dict()
    assert read.snapshot_weightings["objective"].tolist() == [3, 1, 2, 3]

    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match=r"truncated|cannot be read as an Excel file"):
        read_network(path)


def test_a_workbook_of_something_else_is_refused(tmp_path):
    pytest.importorskip("openpyxl")
    pytest.importorskip("python_calamine")
    pd.DataFrame({"cost": [1]}).to_excel(tmp_path / "costs.xlsx")
    with pytest.raises(InputError, match="Excel file that holds no PyPSA network"):
        read_network(tmp_path / "costs.xlsx")


def test_a_missing_package_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tables", None)
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with netCDF4.Dataset(tmp_path / "grid.h5", "w") as file:
        file.createGroup("buses")
    (tmp_path / "grid.XLSX").write_bytes(b"PK\x03\x04")
    with pytest.raises(InputError, match=r"HDF5 file.*'tables'.*pypsa\[hdf5\]"):
        read_network(tmp_path / "grid.h5")
    with pytest.raises(InputError, match=r"Excel file.*'python-calamine'.*pypsa\[excel\]"):
        read_network(tmp_path / "grid.XLSX")


def test_no_file_is_left_for_another_thread_to_close(tmp_path):
    samples.one_year().export_to_netcdf(tmp_path / "grid.nc")
    gc.disable()
    try:
        read_network(tmp_path / "grid.nc")
        assert [file.path for file in psutil.Process().open_files() if str(tmp_path) in file.path] == []
    finally:
        gc.enable()


def test_every_netcdf_file_is_opened_under_the_lock(tmp_path, monkeypatch):
    unguarded, opened = [], []

    def note_if_free(path):
        if NETCDF_LOCK.acquire(blocking=False):
            NETCDF_LOCK.release()
            unguarded.append(path)

    class Watched:
        """It stands in for the class, which cannot be subclassed."""

        def __call__(self, path, *arguments, **keywords):
            opened.append(path)
            other = threading.Thread(target=note_if_free, args=[path])
            other.start()
            other.join()
            return real(path, *arguments, **keywords)

        def __instancecheck__(self, candidate):
            return isinstance(candidate, real)

    real = netCDF4.Dataset
    result = samples.solved_periods()
    monkeypatch.setattr(netCDF4, "Dataset", Watched())
    result.save(tmp_path / "plan.nc")
    result.save_years(tmp_path / "years")
    pypsa_benders.load(tmp_path / "plan.nc")
    kind_of(tmp_path / "plan.nc")
    runs.save(xr.Dataset({"seconds": ("run", [1.0])}), tmp_path / "grid.nc")
    runs.load(tmp_path / "grid.nc")
    with pytest.raises(InputError):
        load_weather(tmp_path / "grid.nc")
    assert len(opened) >= 10
    assert unguarded == []

    pypsa.Network(tmp_path / "plan.nc")
    assert unguarded
