from pathlib import Path

import pytest

from pipeline import StudyError
from pipeline.runtime._settings import load_settings
from tests.runtime.helpers import qstudy

JOBS = "workers: {minimum: 1, maximum: 20}\nthreads: 4\nmemory: 8GiB\nwalltime: 02:00:00\n"


def test_the_shipped_cluster_file_is_the_default():
    assert load_settings(Path(__file__).parents[2] / "cluster.yaml") == load_settings(None)


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["#SBATCH -p long", "#SBATCH -A ops", "#SBATCH -t 02:00:00", "--mem=8G"]),
        ("PBS", ["#PBS -q long", "#PBS -A ops", "walltime=02:00:00", "ncpus=4"]),
        ("sge", ["#$ -q long", "#$ -P ops", "h_rt=02:00:00"]),
        ("lsf", ["#BSUB -q long", '#BSUB -P "ops"', "#BSUB -W 02:00\n", "#BSUB -n 4"]),
    ],
)
def test_plan_prints_settings_and_job_script_without_secrets(tmp_path, kind, lines):
    prologue = "options: {job_script_prologue: ['export AWS_SECRET_ACCESS_KEY=hunter2']}"
    file = tmp_path / "cluster.yaml"
    file.write_text(f"kind: {kind}\n{JOBS}queue: long\naccount: ops\n{prologue}\n")
    done = qstudy("plan", "tandem-order", "--cluster", file)
    assert done.status == 0, done.err
    for line in [*lines, "1 to 20, adaptive", "--nthreads 4", "--lifetime 6480s", "_KEY=***"]:
        assert line in done.out
    assert "hunter2" not in done.out


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kind: slrum", r":1: kind: .*did you mean 'slurm'"),
        ("threads: 1\nworkrs: 2", r":2: workrs: .*did you mean 'workers'"),
        ("workers: 0", "positive whole number"),
        ("workers: {minimum: 3, maximum: 2}", "above the maximum"),
        ("memory: 4", "such as 500MB"),
        ("time_limit: 1:30", "such as 90s"),
        ("kind: scheduler", "address or scheduler_file"),
        ("kind: scheduler\naddress: a:1\ntls: {ca_file: x, cert: y}", "tls.ca_file: there is no"),
        (f"kind: slurm\n{JOBS}lifetime: 2h", "before the wall time"),
        (f'kind: slurm\n{JOBS}queue: "a\\necho b"', "only letters"),
        ("- 1", "expected a mapping"),
    ],
)
def test_a_bad_cluster_file_is_explained(tmp_path, text, message):
    (tmp_path / "cluster.yaml").write_text(text)
    with pytest.raises(StudyError, match=message):
        load_settings(tmp_path / "cluster.yaml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kind: class\nclass: absent.Cluster", "cannot import"),
        ("kind: class\nclass: pathlib.Path", "not a class of Dask clusters"),
        (f"kind: slurm\n{JOBS}options: {{nonsense: 1}}", "nonsense"),
    ],
)
def test_plan_finds_what_would_not_start(tmp_path, text, message):
    (tmp_path / "cluster.yaml").write_text(text)
    done = qstudy("plan", "tandem-order", "--cluster", tmp_path / "cluster.yaml")
    assert done.status == 2
    assert message in done.err
