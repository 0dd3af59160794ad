"""What workers and sandboxes need of their start on Windows, as far as it shows elsewhere."""

import os
import sys
from pathlib import Path

import pytest
import xarray as xr

import pipeline
from pipeline.runtime._processes import describe_exit
from tests.runtime.helpers import erlang_queue


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_no_process_waits_on_the_standard_input_that_numpy_inspects():
    def inputs(results):
        pids = {"sandbox": os.getpid(), "worker": os.getppid()}
        return xr.Dataset({k: str(Path(f"/proc/{pid}/fd/0").readlink()) for k, pid in pids.items()})

    seen = pipeline.run(erlang_queue(reducers={"seen": inputs}))["seen"]
    assert seen["sandbox"].item() == seen["worker"].item() == os.devnull


def test_a_crash_on_windows_is_told_by_its_usual_code():
    assert describe_exit(3221225477) == "exit status 0xC0000005"
