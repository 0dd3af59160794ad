import json
import subprocess
import sys
import threading
import time

import pytest

from pipeline import StudyError
from pipeline.store._claim import claimed, is_claimed
from pipeline.store._folder import StorageError, folder_at

HOLDER = """
import sys
from pipeline.store._claim import claimed
from pipeline.store._folder import folder_at
with claimed(folder_at(sys.argv[1])):
    print(flush=True)
    input()
"""


def move_to_another_host(claim):
    name = f"{claim.token}.claim"
    owner = json.loads(claim.work.read(name)) | {"host": "elsewhere"}
    claim.work.write({name: json.dumps(owner).encode()})


def test_a_live_run_blocks_and_a_killed_one_does_not(tmp_path):
    folder = folder_at(tmp_path / "store")
    command = [sys.executable, "-c", HOLDER, str(folder)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(StudyError, match=f"in use by process {holder.pid}"), claimed(folder):
            pass
        assert is_claimed(folder)
        holder.kill()
    assert not is_claimed(folder)
    with claimed(folder) as claim:
        claim.check()
    assert not list(tmp_path.iterdir())


def test_a_run_on_another_machine_blocks_while_its_heart_beats(tmp_path):
    folder = folder_at(tmp_path)
    with claimed(folder, beat_seconds=0.2) as first:
        move_to_another_host(first)
        with pytest.raises(StudyError, match="on elsewhere"), claimed(folder):
            pass
        first.check()


def test_a_silent_run_on_another_machine_is_taken_over_and_fenced_off(tmp_path):
    folder = folder_at(tmp_path)
    with claimed(folder, beat_seconds=0.02) as dead:
        content = dead.work.read(f"{dead.token}.claim")
    dead.work.write({f"{dead.token}.claim": content})
    move_to_another_host(dead)
    dead.check()
    with claimed(folder), pytest.raises(StorageError, match="taken over"):
        dead.check()


def test_runs_that_start_together_never_hold_a_store_together(tmp_path):
    holders, most, start = [], [], threading.Barrier(6)

    def compete():
        start.wait()
        try:
            with claimed(folder_at(tmp_path / "store")) as claim:
                holders.append(claim)
                time.sleep(0.05)
                most.append(len(holders))
                holders.remove(claim)
        except StudyError:
            pass

    threads = [threading.Thread(target=compete) for _ in range(6)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert set(most) == {1}
