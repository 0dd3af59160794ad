"""Which statistics of a single queue the matrix-analytic method knows."""

from pipeline._measure import Observation
from pipeline.models._components._station import MSP, Station

METHOD_NAME = "matrix_analytic"

_EPOCHS = ("time", "arrival", "departure")
_OF_EVERY_QUEUE = frozenset(
    {
        *(("number", e, s) for e in _EPOCHS for s in ("mean", "variance", "pmf", "tail")),
        ("number", "time", "p_zero"),
        ("busy_share", "time", "mean"),
        ("completions", "time", "mean"),
        ("sojourn", "arrival", "mean"),
        ("wait", "arrival", "mean"),
        ("wait", "arrival", "p_zero"),
        ("loss", "offer", "mean"),
        ("nothing", "time", "mean"),
    }
)
_OF_THE_WAIT = frozenset(
    ("wait", epoch, statistic)
    for epoch in ("time", "arrival")
    for statistic in ("mean", "second_moment", "cdf", "quantile")
) | {("sojourn", "arrival", "cdf"), ("sojourn", "arrival", "quantile"), ("wait", "offer", "cdf")}


def needs_embedded_chain(station: Station) -> bool:
    """Whether some service time has no phases, or can be zero."""
    times = station._times().values()
    return not station._has_phases() or any(time._can_be_zero() for time in times)


def observation_refusal(station: Station, observation: Observation | None) -> str | None:
    if observation in _OF_EVERY_QUEUE:
        return None
    if observation not in _OF_THE_WAIT:
        return "it has no formula for it"
    service = station.service
    if isinstance(service, MSP):
        return "a wait here depends on those who come later" if service._depends_on_length else None
    if station.capacity is not None and needs_embedded_chain(station):
        return "with a capacity it knows the waits only for phase-type service"
    return None


def needs_phases(station: Station) -> bool:
    if isinstance(station.service, MSP) or station._server_count > 1:
        return True
    return station.capacity is not None and not needs_embedded_chain(station)
