"""Whatever happens to a stored part, a reader gives the right answer or names the file."""

import glob
import os
import re
import shutil
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxinv
from jaxinv.store.layout import TABLES
from jaxinv.store.reading.snapshot import column_names, read_batches
from tests.conftest import ROOT
from tests.runs import GRID, assert_same_tables, contents, parts, spec_file, spec_in, tables

RELEASE_1 = ROOT / "tests/data/format-1"

pytestmark = pytest.mark.filterwarnings("ignore:The stored scenarios were solved by jaxinv")


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    text = GRID + "[output]\nshipment_grid = { from = 2, to = 3 }"
    return jaxinv.run(spec_in(folder, text), folder / "out", chunk_size=30)


@pytest.fixture
def copy(whole, tmp_path):
    return Path(shutil.copytree(whole.path, tmp_path / "copy"))


@pytest.fixture(params=["sealed", "release 1"])
def either(request, whole, tmp_path):
    """A spec, its whole run, and a copy to spoil."""
    original = whole.path if request.param == "sealed" else RELEASE_1 / "results"
    copied = Path(shutil.copytree(original, tmp_path / "copy"))
    return original.with_name("spec.toml"), original, copied


def naming(path):
    return pytest.raises(jaxinv.InputError, match=re.escape(f"{path} cannot be read"))


def zero_values(path, column):
    """Zeros over the end of a column's first chunk, which leaves every header as it was."""
    footer, content = pq.read_metadata(path), bytearray(path.read_bytes())
    chunk = footer.row_group(0).column(footer.schema.names.index(column))
    end = (chunk.dictionary_page_offset or chunk.data_page_offset) + chunk.total_compressed_size
    content[end - 16 : end] = bytes(16)
    path.write_bytes(content)


def assert_mended_alone(spec, folder, original, path):
    others = {name: data for name, data in contents(folder).items() if "/" in name}
    jaxinv.run(spec, folder)
    assert_same_tables(folder, original, rtol=1e-7)
    now = contents(folder)
    assert all(now[name] == data for name, data in others.items() if path.name not in name)


def read_every_column(folder, table):
    results = jaxinv.open_results(folder)
    return list(read_batches(results, table, column_names(results, table)))


@given(st.data(), st.sampled_from(TABLES), st.integers(1, 255))
def test_any_changed_byte_is_an_error_that_names_the_file(copy, data, table, change):
    path = parts(copy, table)[1]
    content = path.read_bytes()
    footer = len(content) - 8 - pq.read_metadata(path).serialized_size
    at = data.draw(st.integers(0, footer) | st.integers(footer, len(content) - 1))
    path.write_bytes(content[:at] + bytes([content[at] ^ change]) + content[at + 1 :])
    try:
        with naming(path):
            read_every_column(copy, table)
    finally:
        path.write_bytes(content)


READERS = {
    "to_pandas": lambda folder: jaxinv.open_results(folder).to_pandas(),
    "to_xarray": lambda folder: jaxinv.open_results(folder).to_xarray(),
    "filter": lambda folder: jaxinv.open_results(folder).to_pandas([], ("joint_profit", "<", 2e5)),
    "expression": lambda f: jaxinv.open_results(f).to_pandas([], pc.field("joint_profit") < 2e5),
    "by position": lambda folder: jaxinv.open_results(folder).to_pandas([], pc.field(5) < 2e5),
    "analyze": jaxinv.analyze,
    "plot": jaxinv.plot_distribution,
    "report": jaxinv.write_report,
}


@pytest.mark.parametrize("reader", READERS)
def test_no_reader_takes_zeros_for_profits(either, reader):
    *_, folder = either
    zero_values(path := parts(folder)[1], "joint_profit")
    with naming(path):
        READERS[reader](folder)


@pytest.mark.parametrize("reader", ["to_pandas", "analyze", "plot", "report"])
def test_every_reader_names_a_file_that_is_cut_short(copy, reader):
    os.truncate(path := parts(copy, "shipments")[0], 100)
    with naming(path):
        READERS[reader](copy)


def test_a_plot_checks_the_rows_that_it_picks(copy):
    zero_values(path := parts(copy, "shipments")[1], "channel_profit")
    with naming(path):
        jaxinv.plot_shipments(copy, scenario=59)


@pytest.mark.parametrize(
    ("table", "column"),
    [("scenarios", "joint_profit"), ("retailers", "cycle_time"), ("shipments", "channel_profit")],
)
def test_a_run_finds_zeros_in_any_table_and_solves_that_part_again(either, table, column):
    spec, original, folder = either
    zero_values(path := parts(folder, table)[1], column)
    assert_mended_alone(spec, folder, original, path)


def test_a_shard_mends_its_share_and_the_command_says_that_it_resumed(whole, copy, cli):
    zero_values(parts(copy, "retailers")[1], "cycle_time")
    outcome = cli("run", spec_file(whole), "--out", copy, "--shard", "2/3")
    assert (outcome.status, "already complete" in outcome.out) == (0, False)
    assert "resumed" in cli("run", spec_file(whole), "--out", copy).out
    assert_same_tables(copy, whole.path)


REARRANGED = {
    "reversed": lambda rows: rows[::-1],
    "neighbours swapped": lambda rows: rows ^ 1,
    "one dropped": lambda rows: rows[1:],
    "one doubled": lambda rows: np.r_[rows, rows[-1]],
    "one in another's place": lambda rows: np.r_[rows[1], rows[1:]],
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("how", REARRANGED)
def test_rearranged_rows_are_never_paired_with_other_scenarios(either, table, how):
    spec, original, folder = either
    path = parts(folder, table)[0]
    rows, note = pq.read_table(path), pq.read_metadata(path).metadata
    rows = rows.take(REARRANGED[how](np.arange(len(rows))))
    pq.write_table(rows.replace_schema_metadata(note), path, write_page_checksum=True)
    for picked in (None, [("scenario", "==", 0)]):
        with naming(path):
            jaxinv.open_results(folder).to_xarray(filter=picked)
    assert_mended_alone(spec, folder, original, path)


def test_a_file_under_another_parts_name_is_not_taken_for_it(either):
    spec, original, folder = either
    first, second = parts(folder, "retailers")
    shutil.copy(first, second)
    with naming(second):
        jaxinv.open_results(folder).to_pandas()
    assert_mended_alone(spec, folder, original, second)


def test_a_footer_that_counts_other_statuses_is_found(either):
    spec, original, folder = either
    path = parts(folder)[1]
    path.write_bytes(path.read_bytes().replace(b'"optimal"', b'"invalid"'))
    assert_mended_alone(spec, folder, original, path)
    assert "invalid" not in jaxinv.open_results(folder).status_counts


def test_every_file_is_on_the_disk_before_it_is_named_and_has_page_checksums(
    whole, tmp_path, monkeypatch
):
    synced, unsynced, fsync, replace = set(), [], os.fsync, Path.replace

    def sync(descriptor):
        fsync(descriptor)
        synced.add(os.fstat(descriptor).st_ino)

    def rename(path, target):
        unsynced.append(path.stat().st_ino not in synced)
        synced.discard(path.stat().st_ino)
        return replace(path, target)

    monkeypatch.setattr(os, "fsync", sync)
    monkeypatch.setattr(Path, "replace", rename)
    (path,) = parts(jaxinv.run(whole.spec, tmp_path / "out").path)
    assert unsynced == [False] * 5  # three tables, and the manifest twice
    zero_values(path, "joint_profit")
    with pytest.raises(OSError, match="CRC"):
        pq.read_table(path, page_checksum_verification=True)


def test_stray_files_are_warned_of_and_the_documented_lines_pass_over_them(
    whole, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    folder = Path(shutil.copytree(whole.path, "results/surface"))
    part = parts(folder)[0]
    for ending in (" (conflicted copy)", " 2", "-LAPTOP-7", ".sync-conflict-20260101-120000"):
        shutil.copy(part, part.with_stem(part.stem + ending))
    for name in (".DS_Store", "desktop.ini", f"._{part.name}", f"{part.name}.tmp"):
        part.with_name(name).write_bytes(b"no Parquet")
    shutil.copytree(whole.path / "scenarios", part.with_name("backup"))

    for call in (jaxinv.open_results, lambda folder: jaxinv.run(whole.spec, folder)):
        with pytest.warns(jaxinv.JaxinvWarning, match=r"\.DS_Store.*conflicted copy") as caught:
            results = call(folder)
        assert len(caught) == 1
        pd.testing.assert_frame_equal(results.to_pandas(), whole.to_pandas())

    page = (ROOT / "docs/results.md").read_text(encoding="utf-8")
    lines = dict(re.findall(r"^\| (pandas|Polars|DuckDB) \| `(.*)` \|$", page, re.MULTILINE))
    for frame in (
        eval(lines["pandas"], {"pandas": pd, "glob": glob}),
        eval(lines["Polars"], {"polars": polars}).collect().to_pandas(),
        duckdb.sql(lines["DuckDB"]).df(),
    ):
        pd.testing.assert_frame_equal(frame, tables(whole.path)["scenarios"], check_dtype=False)
