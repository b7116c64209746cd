"""Spilling and Numba's cache on ordinary machines."""

import importlib.util

import numba
import numpy as np
import psutil
import pytest

from pypsa_benders.ipm.storage import Storage


@pytest.mark.skipif(not psutil.LINUX, reason="it reads Linux's counts")
def test_spilled_arrays_take_few_files_and_give_their_pages_back():
    process, storage = psutil.Process(), Storage(0.0)
    files = process.num_fds()
    arrays = [storage.keep(np.full(10_000, float(number))) for number in range(600)]
    assert storage.spilled == 600 * 80_000
    assert process.num_fds() - files < 25

    def mapped():
        return sum(each.rss for each in process.memory_maps() if "(deleted)" in each.path or "/#" in each.path)

    before = mapped()
    storage.release()
    assert before - mapped() > 0.9 * storage.spilled
    assert all((array == number).all() for number, array in enumerate(arrays))


@pytest.mark.parametrize("damage", ["*.nbi", "*.nbc", "no room"])
def test_trouble_with_the_cache_of_compiled_code_costs_only_time(tmp_path, monkeypatch, damage):
    def doubled():
        spec = importlib.util.spec_from_file_location("kernel", tmp_path / "kernel.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return module.double(21)

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    source = "from pypsa_benders.ipm.compiled import compiled\n@compiled\ndef double(x):\n    return 2 * x\n"
    (tmp_path / "kernel.py").write_text(source)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    if damage == "no room":
        monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "save", full_disk)
    else:
        assert doubled() == 42
        (file,) = tmp_path.rglob(damage)
        file.write_bytes(file.read_bytes()[:20])
    assert doubled() == 42
