import hashlib
import json
import os

import pytest

import pipeline
from pipeline import StudyError
from pipeline.store._claim import claimed
from pipeline.store._folder import DiskFolder, StorageError, folder_at
from tests.runtime.helpers import assert_pollaczek_khinchine, erlang_queue, qstudy, save, snapshot


def test_with_nothing_changed_no_cluster_starts_and_nothing_is_written(nightly):
    cluster = nightly.studies / "cluster.yaml"
    cluster.write_text("kind: scheduler\nscheduler_file: absent.json\ntimeout: 1ms\n")
    with (nightly.studies / "erlang.yaml").open("a") as file:
        file.write("# a comment\n")
    before = snapshot(nightly.archive)
    assert nightly(None, "--cluster", cluster)["outcome"] == "up_to_date"
    assert nightly(None, "--check")["outcome"] == "up_to_date"
    assert nightly(erlang_queue(stages=(1, 2, 3)), "--check", status=1)["outcome"] == "out_of_date"
    assert snapshot(nightly.archive) == before


def test_a_new_version_reuses_the_old_and_leaves_it_alone(nightly):
    before = snapshot(nightly.versions / "v0001.zarr")
    report = nightly(erlang_queue(stages=(2, 3)))
    assert (report["version"], report["solved"], report["reused"]) == (2, 3, 3)
    assert report["changes"]["moved"] == {}
    assert snapshot(nightly.versions / "v0001.zarr") == before
    latest = pipeline.open_results(nightly.versions)
    assert_pollaczek_khinchine(latest)
    assert list(latest["stages"]) == [2, 3]
    with pytest.raises(StudyError, match="name one of its studies: erlang"):
        pipeline.open_results(nightly.archive)


def test_a_changed_reducer_solves_nothing(nightly):
    lowest = {"kind": "optimum", "over": "stages", "minimize": "total_mean"}
    assert nightly(erlang_queue(reducers={"lowest": lowest}))["solved"] == 0
    assert "lowest" in pipeline.open_results(nightly.versions).children


def test_a_changed_model_reports_what_moved(nightly):
    study = erlang_queue()
    study["model"]["service"]["stages"] = "$stages * $stages"
    report = nightly(study)
    assert report["reused"] == 0
    assert report["changes"]["moved"] == {"total_mean": 3}
    largest = report["changes"]["largest_moves"][0]
    assert largest["at"] == {"load": 0.8, "stages": 2}
    assert (largest["old"], largest["new"]) == pytest.approx((3.2, 2.8))
    assert "total_mean at load=0.8, stages=2: 3.2 to 2.8" in nightly.log


def test_force_and_keep(nightly):
    assert nightly(None, "--force")["solved"] == 6
    nightly(None, "--force", "--keep", 2)
    assert nightly.folders() == ["v0002.zarr", "v0003.zarr"]
    assert nightly(None, "--keep", 1)["outcome"] == "up_to_date"
    assert nightly.folders() == ["v0003.zarr"]


def test_the_manifest_records_checksums_and_damage_is_not_inherited(nightly):
    (entry,) = json.loads((nightly.versions / "manifest.json").read_text())["versions"]
    store = nightly.versions / entry["path"]
    line = f"{hashlib.sha256((store / 'zarr.json').read_bytes()).hexdigest()}  zarr.json\n"
    assert entry["checksums"]["zarr.json"] == hashlib.sha256(line.encode()).hexdigest()
    assert entry["counts"]["ok"] == 6
    (store / "total_mean/c.0.0").write_bytes((store / "p_empty/c.0.0").read_bytes())
    assert "checksums" in nightly(None, "--check", status=1)["reason"]
    assert nightly()["solved"] == 6
    assert_pollaczek_khinchine(pipeline.open_results(nightly.versions))


def test_one_bad_study_does_not_stop_the_others(nightly):
    (nightly.studies / "a.yaml").write_text("model: [")
    save(erlang_queue(name="../up", stages=(1, -1)), nightly.studies / "b.yaml")
    save(erlang_queue(name="Erlang"), nightly.studies / "twin.yaml")
    nightly(erlang_queue(stages=(1, 2, 3)), status=1)
    assert [r["outcome"] for r in nightly.reports] == ["error", "published", "published", "error"]
    assert nightly.reports[1]["counts"]["invalid"] == 3
    assert sorted(path.name for path in nightly.archive.iterdir()) == ["erlang", "up"]


def test_a_study_in_use_is_left_to_its_run(nightly):
    with claimed(folder_at(nightly.versions)):
        assert "in use" in nightly(None, "--force", status=1)["error"]


def test_a_published_version_cannot_be_run_into(nightly):
    study = save(erlang_queue(stages=(1, 2, 3)), nightly.studies / "erlang.yaml")
    before = snapshot(nightly.archive)
    for place in (nightly.versions, nightly.versions / "v0001.zarr"):
        assert qstudy("run", study, "--store", place, "--overwrite").status == 2
    assert snapshot(nightly.archive) == before


def test_what_a_file_manager_leaves_is_no_damage(nightly):
    for folder in (nightly.versions, *nightly.versions.rglob("*/")):
        for name in (".DS_Store", "._c.0.0", "Thumbs.db"):
            (folder / name).write_bytes(b"litter")
    assert nightly(None, "--check")["outcome"] == "up_to_date"
    assert nightly(erlang_queue(stages=(1, 2, 3)), "--keep", 1)["reused"] == 6
    assert nightly.folders() == ["v0002.zarr"]


def test_an_unchanged_night_reads_no_chunk_and_a_check_reads_them_all(nightly, monkeypatch):
    read, names = DiskFolder.read, []

    def read_spoilt(folder, name):
        names.append(name)
        return b"rotten" if name == "total_mean/c.0.0" else read(folder, name)

    monkeypatch.setattr(DiskFolder, "read", read_spoilt)
    assert nightly()["outcome"] == "up_to_date"
    assert set(names) == {"manifest.json", "zarr.json", "retiring", "forced"}
    assert "fails its checksums; --force" in nightly(None, "--check", status=1)["reason"]


def as_if_copied(version):
    os.utime(version / "total_mean/c.0.0", (0, 0))


def as_if_published_without_a_listing(version):
    """Such a version's checksums cover a stray file too."""
    (version / "notes.txt").write_text("mine")
    manifest = json.loads((file := version.with_name("manifest.json")).read_text())
    line = f"{hashlib.sha256(b'mine').hexdigest()}  notes.txt\n"
    manifest["versions"][0]["checksums"]["notes.txt"] = hashlib.sha256(line.encode()).hexdigest()
    del manifest["versions"][0]["listing"]
    file.write_text(json.dumps(manifest))


@pytest.mark.parametrize("change", [as_if_copied, as_if_published_without_a_listing])
def test_a_version_with_another_listing_is_read_one_night_only(nightly, monkeypatch, change):
    change(nightly.versions / "v0001.zarr")
    before = snapshot(nightly.versions / "v0001.zarr")
    read, names = DiskFolder.read, []
    monkeypatch.setattr(DiskFolder, "read", lambda f, name: names.append(name) or read(f, name))
    for options, reads in (([], True), ([], False), (["--check"], True)):
        names.clear()
        assert nightly(None, *options)["outcome"] == "up_to_date"
        assert ("total_mean/c.0.0" in names) == reads
    assert snapshot(nightly.versions / "v0001.zarr") == before


def test_a_copy_that_is_in_use_or_read_only_is_up_to_date(nightly, monkeypatch):
    def refuse(folder, _):
        raise StorageError(f"cannot write to {folder}: Read-only file system")

    as_if_copied(nightly.versions / "v0001.zarr")
    with claimed(folder_at(nightly.versions)):
        assert nightly()["outcome"] == "up_to_date"
    monkeypatch.setattr(DiskFolder, "write", refuse)
    assert nightly()["outcome"] == "up_to_date"


def interrupt_before_publishing(nightly, monkeypatch, *options):
    def interrupt(store):
        if store.attrs["name"] == "erlang":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("pipeline.runtime._regenerate.verify_store", interrupt)
        assert qstudy("regenerate", nightly.studies, "--archive", nightly.archive, *options).status


def test_an_interrupted_force_goes_on_where_it_was(nightly, monkeypatch):
    save(erlang_queue(name="before"), nightly.studies / "before.yaml")
    interrupt_before_publishing(nightly, monkeypatch, "--force")
    report = nightly(None, "--force")
    assert (report["version"], report["solved"]) == (2, 0)
    assert (nightly.reports[0]["version"], nightly.reports[0]["outcome"]) == (1, "up_to_date")
    assert not list(nightly.archive.rglob(".qstudy"))
    nightly(None, "--force")
    assert [report["solved"] for report in nightly.reports] == [6, 6]


def test_force_takes_up_no_build_that_reused_points(nightly, monkeypatch):
    save(erlang_queue(stages=(1, 2, 3)), nightly.studies / "erlang.yaml")
    interrupt_before_publishing(nightly, monkeypatch)
    report = nightly(None, "--force")
    assert (report["version"], report["solved"]) == (2, 9)
