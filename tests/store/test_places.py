"""Folders that are read-only, oddly named, without locks, or watched by another program."""

import contextlib
import errno
import os
import shutil
import sys
import tempfile
import threading
from pathlib import Path

import pandas as pd
import pytest
from filelock import FileLock

import jaxinv
from jaxinv.store import manifest
from jaxinv.store.writing import locks
from tests.runs import EXAMPLE, GRID, assert_same_tables, contents, parts, spec_in

unix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs Unix's modes or flock")
NOBODY = 65534


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    return jaxinv.run(spec_in(folder, GRID), folder / "out", chunk_size=30)


@pytest.fixture
def copy(whole):
    """Not under tmp_path, which no other user may enter."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        yield Path(shutil.copytree(whole.path, Path(name, "copy")))


@contextlib.contextmanager
def read_only(folder):
    """No mode binds root, who therefore acts as another user. Import what is needed first."""
    before, is_root = contents(folder), os.geteuid() == 0
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o555)
    try:
        if is_root:
            os.seteuid(NOBODY)
        yield
    finally:
        if is_root:
            os.seteuid(0)
    assert contents(folder) == before


@unix_only
@pytest.mark.parametrize("shard", [None, (1, 2)])
@pytest.mark.parametrize("is_tidy", [True, False])
def test_a_complete_run_in_a_read_only_folder_is_returned(whole, copy, shard, is_tidy):
    expected, seen = whole.to_pandas(), []
    if not is_tidy:
        (copy / ".jaxinv-scratch").mkdir()
    with read_only(copy):
        results = jaxinv.run(whole.spec, copy, shard=shard, progress=lambda *n: seen.append(n))
        pd.testing.assert_frame_equal(results.to_pandas(), expected)
    assert seen == [(30, 30) if shard else (60, 60)]


@unix_only
def test_every_write_into_a_read_only_folder_names_the_place_and_a_remedy(whole, copy, cli):
    write_report, unfinished = jaxinv.write_report, copy / "unfinished"
    parts(shutil.copytree(whole.path, unfinished))[0].unlink()
    (copy / "old.html").touch()
    spec = shutil.copy(EXAMPLE, copy)
    assert cli("simulate", spec, "--plot", copy).status == 2  # and its modules are imported
    with read_only(copy):
        for write in (
            lambda: jaxinv.run(whole.spec, copy, overwrite=True),
            lambda: jaxinv.run(whole.spec, copy / "new/deeper"),
            lambda: jaxinv.run(whole.spec, unfinished),
            lambda: write_report(copy),
            lambda: write_report(copy, copy / "old.html"),
            lambda: write_report(copy, copy / "new/page.html"),
        ):
            with pytest.raises(jaxinv.InputError, match=f"Cannot write.*{copy}.*writable.*out="):
                write()
        for *command, remedy in (
            ("report", copy, "--out"),
            ("plot", copy, "--out", copy / "map.png", "--out"),
            ("simulate", spec, "--plot", copy / "stock.png", "--plot"),
            ("init", copy / "spec.toml", "init FILE"),
        ):
            outcome = cli(*command)
            assert outcome.status == 2
            assert "writable" in outcome.err
            assert remedy in outcome.err


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_write_that_fails_late_is_explained_too(whole, tmp_path, cli):
    (tmp_path / "map.svg").symlink_to("/dev/full")
    outcome = cli("plot", whole.path, "--out", tmp_path / "map.svg")
    assert outcome.status == 1
    assert "map.svg: No space left on device. Put that right" in outcome.err


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_folder_whose_name_is_not_utf_8(tmp_path, cli, monkeypatch):
    folder = tmp_path / os.fsdecode(b"caf\xe9")
    spec, out = folder / "spec.toml", folder / folder.name
    assert cli("init", spec).status == 0
    cases = pd.DataFrame(
        {"production_rate": [6e3, 8e3], "product_deterioration": 0.1, "demand": 1500.0}
    )
    cases.to_csv(folder / "cases.csv", index=False)
    spec_in(folder, '[sweep]\ndesign = "table"\ntable = "cases.csv"')
    monkeypatch.setattr("jaxinv.sweep.designs.table._MOST_CELLS_HELD", 0)
    for command in (
        ("run", spec, "--out", out),
        ("run", spec, "--out", out),
        ("analyze", out),
        ("report", out),
        ("plot", out, "--out", folder / f"{folder.name}.svg"),
    ):
        outcome = cli(*command)
        assert outcome.status == 0, outcome.err
    results = jaxinv.open_results(out)
    pd.testing.assert_frame_equal(results.to_pandas(list(cases), ("demand", ">", 0)), cases)
    assert b"caf\\udce9" in repr(results).encode()
    assert b"caf\\udce9" in results._repr_html_().encode()


def refuse_flock(monkeypatch, code):
    def flock(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", flock)


@unix_only
@pytest.mark.filterwarnings("ignore:flock not supported")
@pytest.mark.parametrize(
    "name", [".jaxinv.lock", ".jaxinv-scratch/writer-0000000000000-0000000000059-0.lock"]
)
def test_another_machines_marker_is_named_and_deleting_it_helps(whole, copy, monkeypatch, name):
    refuse_flock(monkeypatch, errno.ENOSYS)
    monkeypatch.setattr(locks, "_STALE_SECONDS", 0.1)
    parts(copy)[0].unlink()
    (copy / ".jaxinv.lock").unlink()
    (copy / ".jaxinv-scratch").mkdir()
    (copy / name).write_text("4242\nanother-machine\n", encoding="utf-8")
    with pytest.raises(jaxinv.InputError, match=f"If no run is writing.*delete {copy / name} and"):
        jaxinv.run(whole.spec, copy)
    (copy / name).unlink()
    assert_same_tables(jaxinv.run(whole.spec, copy).path, whole.path)


def test_a_real_lock_is_waited_for_however_long_it_is_held(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_STALE_SECONDS", 0.01)
    holder = FileLock(tmp_path / ".jaxinv.lock", thread_local=False)
    holder.acquire()
    threading.Timer(0.1, holder.release).start()
    with locks.gate(tmp_path):
        assert not holder.is_locked


@unix_only
def test_a_file_system_that_refuses_locks_is_explained(whole, tmp_path, monkeypatch):
    refuse_flock(monkeypatch, errno.ENOLCK)
    with pytest.raises(jaxinv.InputError, match=r"refuses to lock.*another disk"):
        jaxinv.run(whole.spec, tmp_path / "out")


@pytest.fixture
def watched(monkeypatch):
    """Have the next replacements of a manifest fail, as on Windows while a reader has it open."""
    monkeypatch.setattr(manifest, "_PATIENCE_SECONDS", 0.01)
    monkeypatch.setattr(manifest, "_RETRY_SECONDS", 0.001)
    monkeypatch.setattr("jaxinv.sweep.filling._RECORD_SECONDS", 0)
    refusals, replace = [], Path.replace

    def refusing(path, target):
        if target.name == "manifest.json" and target.exists() and refusals:
            raise refusals.pop()
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", refusing)
    return lambda times: refusals.extend([PermissionError(errno.EACCES, "Denied")] * times)


@pytest.mark.parametrize(("refusals", "recorded"), [(8, 60), (1000, 0)])
def test_a_reader_of_the_manifest_does_not_end_a_run(whole, tmp_path, watched, refusals, recorded):
    watched(refusals)
    results = jaxinv.run(whole.spec, tmp_path / "out", chunk_size=30)
    assert (results.complete, results.manifest.progress.stored) == (True, recorded)
    assert_same_tables(results.path, whole.path)


def test_nothing_is_overwritten_while_the_manifest_cannot_be(whole, copy, watched):
    watched(1000)
    with pytest.raises(jaxinv.JaxinvError, match="Close any program"):
        jaxinv.run(whole.spec, copy, overwrite=True)
    assert_same_tables(copy, whole.path)
    assert jaxinv.open_results(copy).complete
