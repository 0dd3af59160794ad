"""The errors of a run that could not finish, and of a worker that cannot take part."""


class RunError(RuntimeError):
    """The cluster failed the run. What was finished is in the store, and a new run resumes."""


class Unfit(Exception):
    """This worker cannot serve the run, though another may. The text says why."""
