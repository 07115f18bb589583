"""A saved file that has changed in any way is refused, before HDF5 can read it."""

import random
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import ctsolver
from ctsolver import InputError, Solution
from ctsolver.solution import storage
from tests.service.running import TWO_DATES

SAVED = Path(__file__).parent.parent / "saved"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "run.nc"
    ctsolver.solve(ctsolver.load(TWO_DATES), method="global").save(path)
    return path.read_bytes()


@pytest.fixture
def refuse(tmp_path, monkeypatch):
    def check(data):
        (tmp_path / "run.nc").write_bytes(data)
        with monkeypatch.context() as patch, pytest.raises(InputError, match="damaged"):
            patch.setattr(h5py, "File", lambda *_: pytest.fail("HDF5 was given a damaged file"))
            Solution.load(tmp_path / "run.nc")

    return check


def places(data):
    """Every byte of HDF5's superblock and of the seal, and a sample of the others."""
    return [*range(100), *range(len(data) - 100, len(data)), *random.Random(1).sample(range(len(data)), 100)]


def test_a_flipped_bit(whole, refuse):
    for place in places(whole):
        refuse(whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :])


def test_a_block_of_zeros_even_if_the_seal_is_damaged_too(whole, refuse):
    for place in places(whole):
        zeroed = (whole[:place] + bytes(512) + whole[place + 512 :])[: len(whole)]
        refuse(zeroed[:-100] + bytes(100))
        if zeroed != whole:
            refuse(zeroed)


def test_a_changed_number_and_added_bytes(whole, refuse):
    refuse(whole.replace(b'"risk_aversion": ', b'"risk_aversion":9', 1))
    for extra in (b"\n", bytes(512), whole[-81:], whole):
        refuse(whole + extra)


def test_a_file_cut_anywhere_near_its_seal(whole, tmp_path):
    for count in range(1, 100):
        (tmp_path / "run.nc").write_bytes(whole[:-count])
        with pytest.raises(InputError, match="damaged"):
            Solution.load(tmp_path / "run.nc")


@pytest.mark.parametrize("name", ["v1_shadow", "v2_limits"])
def test_an_older_file_with_zeros_among_its_strings(name, refuse):
    """HDF5 would never return."""
    data = (SAVED / f"{name}.nc").read_bytes()
    place = data.index(b"GCOL") + 16
    refuse(data[:place] + bytes(512) + data[place + 512 :])
    refuse(data[:-1])


@pytest.mark.parametrize("name", ["run.nc", "RUN.H5"])
def test_a_command_calls_a_file_without_its_first_bytes_damaged(whole, run, tmp_path, name):
    (tmp_path / name).write_bytes(bytes(512) + whole[512:])
    result = run("simulate", tmp_path / name)
    assert (result.status, "damaged" in result.err) == (2, True)


def test_arrays_of_every_type_and_shape_come_back(tmp_path):
    arrays = [np.array(2.5), np.zeros((0, 3)), np.zeros(0, np.int32), np.array([[True], [False]]), np.array([2**60])]
    arrays.append(np.arange(6.0).reshape(2, 3).T)
    with storage.h5netcdf.File(tmp_path / "run.nc", "w") as file:
        storage._write_joined(file, {f"array {number}": ((), array) for number, array in enumerate(arrays)})
    with h5py.File(tmp_path / "run.nc") as file:
        for read, array in zip(storage._read_joined(file).values(), arrays, strict=True):
            np.testing.assert_array_equal(read, array, strict=True)


def test_other_readers_take_the_file_and_more_claims_add_no_variables(tmp_path):
    def saved(count):
        claims = {f"bond {number}": {"maturity": number + 1, "payoff": 1} for number in range(count)}
        economy = ctsolver.Economy(**ctsolver.example("complete_markets").to_dict() | {"claims": claims})
        solution = ctsolver.solve(economy, grid=[16], steps=10, tolerance=0.1)
        solution.save(tmp_path / "run.nc")
        assert Solution.load(tmp_path / "run.nc").at(t=0.5) == solution.at(t=0.5)
        with h5py.File(tmp_path / "run.nc") as file:
            assert not [name for name, value in file.attrs.items() if np.asarray(value).dtype == np.int64]
            return len(file), len(file["fields"])

    assert saved(1) == saved(4)
    # The oldest xarray that is allowed has no trees.
    if hasattr(xarray, "open_datatree"):
        with xarray.open_datatree(tmp_path / "run.nc") as tree:
            assert (tree.sizes["claim"], list(tree.children)) == (4, ["fields"])
