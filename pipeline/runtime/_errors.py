"""The error of a run that could not finish."""


class RunError(RuntimeError):
    """The cluster failed the run. What was finished is in the store, and a new run resumes."""
