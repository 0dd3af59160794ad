from tests.runtime.helpers import close_shared_client, small_chunks  # noqa: F401

# `make test-slurm` names it.
collect_ignore = ["test_real_slurm.py"]
