"""A real SLURM of one node, with its own munge key, in a network namespace of its own."""

import contextlib
import os
import socket
import subprocess
import tempfile
from pathlib import Path

from benchmarks.dask_processes import wait_until

_CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
KillWait=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=batch Nodes=localhost Default=YES MaxTime=02:00:00
"""


@contextlib.contextmanager
def running_slurm():
    """Gives the environment in which SLURM's commands reach it."""
    # SLURM's daemons listen on every interface.
    interfaces = [name for _, name in socket.if_nameindex() if _is_up(name)]
    assert interfaces == ["lo"], "use `make test-slurm`, which leaves only loopback"
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as daemons:
        folder = Path(name)
        folder.chmod(0o755)
        (folder / "slurm.conf").write_text(_CONFIGURATION.format(folder=folder))
        settings = {"SLURM_CONF": str(folder / "slurm.conf")}
        environment = os.environ | settings

        def start(*command):
            daemon = daemons.enter_context(subprocess.Popen(command, env=environment))
            daemons.callback(daemon.terminate)

        def node_is_idle():
            command = ["sinfo", "--noheader", "--format=%T"]
            return subprocess.run(command, env=environment, capture_output=True).stdout == b"idle\n"

        (folder / "spool").mkdir()
        subprocess.run(["mungekey", f"--keyfile={folder}/munge.key"], check=True)
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists)
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", "localhost")
        wait_until(node_is_idle, step=0.5)
        yield settings


def _is_up(interface):
    return bool(subprocess.check_output(["ip", "link", "show", "dev", interface, "up"]))
