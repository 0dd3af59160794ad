from tests.runtime.helpers import close_shared_client  # noqa: F401
