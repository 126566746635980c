"""The store as zarr and xarray see it, and as our own reader does."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.analyses.base import Variable
from sweep.store.chunking import Chunking, choose_chunking
from sweep.store.lease import leased
from sweep.store.metadata import plan_layout
from sweep.store.reading import blocks, flat
from sweep.store.results import keep, kept
from sweep.store.shards import write_shard
from sweep.store.storage import storage_at
from sweep.store.target import Target, prepare
from sweep.store.verifying import verify

VARIABLES = [
    Variable("K", "float64", "capacity", "t", role="parameter"),
    Variable("k", "float32", "", role="parameter"),
    Variable("status", "int8", "", fill=0),
    Variable("con", "bool", ""),
    Variable("α", "int16", "", dims=("label",), flags={-1: "none", 3: "three"}),
    Variable("path", "float64", "", dims=("time", "label")),
    Variable("nothing", "int32", "", dims=("empty",)),
]
COORDS = {"label": ["a", "β+c"], "time": [0.0, 0.5, 2.0], "empty": []}
SCHAEFER = sweep.Pipeline(model="schaefer", design={"samples": 1000}, vary={"r": [0.4, 1], "E": [0, 100]})


def made_up(samples):
    n = np.arange(samples)
    return {
        "K": n + 0.5,
        "k": -n.astype(np.float32),
        "status": np.ones(samples, np.int8),
        "con": n % 3 == 0,
        "α": np.stack([n, 2 * n], 1).astype(np.int16),
        "path": np.arange(6.0 * samples).reshape(-1, 3, 2),
        "nothing": np.empty((samples, 0), np.int32),
    }


def write(path, chunking, shards=None):
    storage, values = storage_at(path), made_up(chunking.samples if shards is None else 0)
    layout = plan_layout(VARIABLES, COORDS, chunking, {"pipeline": SCHAEFER.model_dump_json(exclude_none=True)})
    with leased(storage, print) as lease:
        prepare(Target(storage), layout, lease.folder)
        for shard in range(chunking.shards) if shards is None else shards:
            chunks = ({name: v[a:b] for name, v in values.items()} for a, b in chunking.chunks_in(shard))
            write_shard(storage, layout, shard, chunks, lease.folder, sync=True)
    return values


def joined(dataset, names):
    parts = list(blocks(dataset, names))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


@pytest.mark.parametrize("chunking", [Chunking(1, 1), Chunking(23, 5), Chunking(24, 4, 3), Chunking(23, 2, 5)])
def test_zarr_reads_what_we_write(chunking):
    values = write("s.zarr", chunking)
    folders = {"k": "k_", "con": "con_"}
    assert len({path.name.casefold() for path in Path("s.zarr").iterdir()}) == len(VARIABLES) + len(COORDS) + 1
    ours, in_blocks = sweep.open("s.zarr"), joined(flat("s.zarr"), list(values))
    for plain in (xr.open_zarr("s.zarr"), xr.open_zarr("s.zarr", consolidated=False)):
        for name, expected in values.items():
            for found in (plain[folders.get(name, name)], ours[name], in_blocks[name], flat(plain)[name]):
                np.testing.assert_array_equal(np.asarray(found), expected, strict=True)
        assert {dim: plain[dim].values.tolist() for dim in COORDS} == COORDS
    assert {dim: ours[dim].values.tolist() for dim in COORDS} == COORDS
    assert ours["α"].attrs["flag_meanings"] == "none three"
    assert verify("s.zarr").empty


def test_damage_inside_a_shard_and_to_its_index():
    write("s.zarr", Chunking(24, 4, 3))
    for file, position in [("K/c/0", 40), ("path/c/1/0/0", -6)]:
        data = bytearray(Path("s.zarr", file).read_bytes())
        data[position] ^= 4
        Path("s.zarr", file).write_bytes(data)
    assert sweep.open("s.zarr")["K"][:4].sum() == 8
    with pytest.raises(sweep.SweepError, match="K/c/0 fails its checksum"):
        sweep.open("s.zarr")["K"][4].compute()
    with pytest.raises(ValueError, match="checksum"):
        zarr.open_array("s.zarr/K")[4]
    assert verify("s.zarr")[["start", "stop"]].values.tolist() == [[0, 12], [12, 24]]


def test_a_lost_file_is_an_error_and_not_fill_values():
    write("s.zarr", Chunking(20, 5))
    Path("s.zarr/con_/c/1").unlink()
    with pytest.raises(sweep.SweepError, match="con_/c/1 is missing"):
        joined(flat("s.zarr"), ["con"])


@pytest.fixture(scope="module")
def sharded(tmp_path_factory):
    path = tmp_path_factory.mktemp("sharded") / "s.zarr"
    values = write(path, Chunking(23, 2, 5))
    return sweep.open(path), values


ENDS = st.none() | st.integers(-22, 22)


@settings(max_examples=40)
@given(st.builds(slice, ENDS, ENDS, st.sampled_from([None, 3, -1, -4])) | st.lists(st.integers(0, 22), min_size=1))
def test_any_selection(sharded, rows):
    dataset, values = sharded
    part, numbers = dataset.isel(sample=rows), np.arange(23)[rows]
    np.testing.assert_array_equal(part["path"][:, 1], values["path"][rows, 1])
    if len(numbers):
        found = joined(part, ["K", "α"])
        for name, expected in {"sample": numbers, "K": values["K"][rows], "α": values["α"][rows]}.items():
            np.testing.assert_array_equal(found[name], expected, strict=True)
    else:
        assert list(blocks(part, ["K"])) == []


def test_blocks_follow_what_the_user_has_done(sharded):
    dataset, values = sharded
    assert joined(dataset.assign(K=dataset["K"] * 2), ["K"])["K"].tolist() == (2 * values["K"]).tolist()
    assert joined(dataset.assign(K=dataset["k"]), ["K"])["K"].tolist() == values["k"].tolist()
    assert joined(dataset.isel(sample=7), ["K"])["sample"].tolist() == [7]
    assert joined(dataset.isel(label=1), ["α"])["α"].tolist() == values["α"][:, 1].tolist()
    assert joined(pickle.loads(pickle.dumps(dataset)), ["K"])["K"].tolist() == values["K"].tolist()
    hidden = joined(dataset.where(dataset["K"] > 10), ["con"])
    np.testing.assert_array_equal(hidden["status"], (values["K"] > 10).astype(np.int8), strict=True)
    np.testing.assert_array_equal(hidden["con"], values["con"] & (values["K"] > 10), strict=True)


def test_a_grid_and_any_part_of_it_flatten():
    vary = {"r": {"values": [0.5, 0.7, 0.9]}, "E": {"values": [0, 10, 20, 30]}}
    grid = sweep.run(sweep.Pipeline(model="schaefer", design={"method": "grid"}, vary=vary), "s.zarr", chunk_size=5)
    assert grid["x"].dims == ("r", "E")
    views = [grid, grid.compute(), grid.transpose("E", ...), grid.sel(E=[10, 30]), grid.sel(r=0.7), grid.isel(r=2, E=1)]
    numbers = [range(12), range(12), range(12), range(1, 12, 2), range(4, 8), [9]]
    for view, samples in zip(views, map(np.array, numbers), strict=True):
        found = joined(view, ["r", "E", "x", "equilibria"])
        r, effort = np.array(vary["r"]["values"])[samples // 4], 10 * (samples % 4)
        assert [found[name].tolist() for name in ("sample", "r", "E")] == [a.tolist() for a in (samples, r, effort)]
        np.testing.assert_allclose(found["x"], 80.5 * (1 - 0.01 * effort / r))
        np.testing.assert_array_equal(found["equilibria"], flat("s.zarr")["equilibria"][samples])
    keep(grid, "answer", xr.Dataset({"n": 42}))
    assert list(kept(flat("s.zarr"))) == ["answer"]


def test_an_unfinished_store_shows_no_fill_values():
    sweep.run(SCHAEFER, "s.zarr", chunk_size=100)
    for shard in (2, 9):
        Path(f"s.zarr/status/c/{shard}").unlink()
    with pytest.warns(UserWarning, match="unfinished: 800 of 1,000"):
        dataset = sweep.open("s.zarr")
    sweep.run(SCHAEFER, "s.zarr")  # what is opened stays as it was
    whole, ran = sweep.open("s.zarr").compute(), ~np.isin(np.arange(1000) // 100, [2, 9])
    assert dataset["status"].values.tolist() == ran.tolist()
    for name in set(dataset.data_vars) - {"status"}:
        assert np.isnan(dataset[name].values[~ran]).all()
        np.testing.assert_array_equal(dataset[name].values[ran], whole[name].values[ran])
        assert (flat(dataset)[name].dtype, flat(dataset)[name].attrs) == (whole[name].dtype, whole[name].attrs)
    assert dataset["exists"].mean() == (whole["r"] > 0.01 * whole["E"])[ran].mean()


def test_a_dataset_does_not_follow_its_store_into_another_study():
    first = sweep.run(SCHAEFER, "s.zarr")
    second = sweep.run(SCHAEFER, "s.zarr", seed=5, overwrite=True)
    for read in (first["x"].compute, lambda: joined(first, ["x"])):
        with pytest.raises(sweep.SweepError, match="replaced"):
            read()
    keep(first, "stale", xr.Dataset())
    assert kept(second) == {}


def test_kept_results():
    dataset = sweep.run(SCHAEFER, "s.zarr")
    result = xr.Dataset(
        {"S1": (("output", "p"), [[0.25, np.nan]]), "sure": ("p", [True, False]), "none": ("empty", np.empty(0, int))},
        {"output": ["yield"], "p": ["α", "K"]},
        {"notes": ["a"], "rows": 7},
    )
    for name in ("A/../b", "a/../B"):
        keep(dataset, name, result.assign_attrs(name=name))
    for view in (dataset.isel(sample=slice(10)), dataset.compute(), dataset.assign(x=dataset["x"] * 2)):
        keep(view, "partial", result)
        assert kept(view) == {}
    found = kept(sweep.open("s.zarr"))
    assert set(found) == {"A/../b", "a/../B"}
    xr.testing.assert_identical(found["a/../B"], result.assign_attrs(name="a/../B"))
    assert dict(found["a/../B"].dtypes) == dict(result.dtypes)
    for consolidated in (None, False):
        assert set(xr.open_zarr("s.zarr", consolidated=consolidated).data_vars) == set(dataset.data_vars)


def test_a_selection_saved_with_xarray_opens_again():
    part = sweep.run(SCHAEFER, "s.zarr").isel(sample=slice(10, 500, 7))
    part.to_zarr("part.zarr", consolidated=False)
    xr.testing.assert_equal(sweep.open("part.zarr").compute(), part.compute())
    with pytest.raises(sweep.SweepError, match="saved again"):
        sweep.run(SCHAEFER, "part.zarr")


@pytest.mark.parametrize("name", ["a [1]*.zarr", "résultats/ü b.zarr", "a::b", "no-suffix/"])
def test_awkward_names(name):
    sweep.run(SCHAEFER, name)
    assert sweep.run(SCHAEFER, name, samples=1500, overwrite=True)["status"].sum() == 1500


def test_what_cannot_be_opened():
    sweep.run(SCHAEFER, "s.zarr")
    zarr.create_group("foreign.zarr")
    shutil.copytree("s.zarr", "newer.zarr")
    root = json.loads(Path("s.zarr/zarr.json").read_text())
    root["attributes"]["harvest_sweep_format"] = 2
    Path("newer.zarr/zarr.json").write_text(json.dumps(root))
    messages = {"absent.zarr": "does not exist", "foreign.zarr": "not a store", "s.zarr/zarr.json": "not a store"}
    for name, message in (messages | {"newer.zarr": "format 2.*Upgrade", "ftp://127.0.0.1/s": "s3://"}).items():
        with pytest.raises(sweep.SweepError, match=message):
            sweep.open(name)
    with pytest.raises(sweep.SweepError, match="Upgrade"):
        sweep.run(SCHAEFER, "newer.zarr", overwrite=True)


def test_ten_billion_samples_open_lazily():
    write("s.zarr", choose_chunking(10**10, 26, 175, 1e-6), shards=[])
    last = flat("s.zarr").isel(sample=slice(-2, None))
    assert last["sample"].values.tolist() == [10**10 - 2, 10**10 - 1]
    assert last["status"].values.tolist() == [0, 0]


@given(st.integers(1, 10**12), st.integers(2, 300), st.integers(9, 10**6), st.floats(1e-8, 100))
def test_files_tasks_and_memory_are_bounded(samples, variables, size, seconds):
    chunking = choose_chunking(samples, variables, size, seconds)
    assert chunking.shards * variables <= 400_000
    assert chunking.chunk * size <= 2**25
    assert chunking.span(chunking.shards - 1)[0] < samples == chunking.span(chunking.shards - 1)[1]
