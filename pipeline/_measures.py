"""The measures that a study can ask for."""

from dataclasses import dataclass

# Dimensions whose points the user gives in `at`; the model names those of the others.
AT_DIMS = ("n", "x", "time", "q")
LOAD_DERIVATIVE = "_load_derivative"


@dataclass(frozen=True)
class Measure:
    long_name: str
    dims: tuple[str, ...] = ()

    @property
    def transient(self) -> bool:
        return "time" in self.dims


MEASURES = {
    "total_mean": Measure("mean number of customers"),
    "total_variance": Measure("variance of the number of customers"),
    "p_empty": Measure("probability of an empty system"),
    "sojourn_mean": Measure("mean time in the system"),
    "total_pmf": Measure("probability of n customers", ("n",)),
    "total_tail": Measure("probability of more than n customers", ("n",)),
    "queue_mean": Measure("mean number at the queue", ("queue",)),
    "queue_variance": Measure("variance of the number at the queue", ("queue",)),
    "utilization": Measure("mean fraction of the servers that are busy", ("queue",)),
    "throughput": Measure("services completed per unit time", ("queue",)),
    "queue_pmf": Measure("probability of n customers at the queue", ("queue", "n")),
    "queue_covariance": Measure(
        "covariance of the numbers at two queues", ("queue", "other_queue")
    ),
    "queue_wait_mean": Measure("mean wait for service at the queue", ("queue",)),
    "wait_mean": Measure("mean wait of a customer"),
    "wait_second_moment": Measure("second moment of a customer's wait"),
    "p_no_delay": Measure("probability that a customer does not wait"),
    "virtual_wait_mean": Measure("mean virtual wait"),
    "virtual_wait_second_moment": Measure("second moment of the virtual wait"),
    "departure_mean": Measure("mean number left behind by a departure"),
    "departure_variance": Measure("variance of the number left behind by a departure"),
    "arrival_mean": Measure("mean number that an arriving batch finds"),
    "arrival_variance": Measure("variance of the number that an arriving batch finds"),
    "wait_cdf": Measure("probability that a customer waits at most x", ("x",)),
    "virtual_wait_cdf": Measure("probability that the virtual wait is at most x", ("x",)),
    "wait_quantile": Measure("quantile of a customer's wait", ("q",)),
    "departure_pmf": Measure("probability that a departure leaves n behind", ("n",)),
    "arrival_pmf": Measure("probability that an arrival finds n customers", ("n",)),
    "jobs_mean": Measure("mean number of unfinished jobs"),
    "tokens_mean": Measure("mean number of tokens", ("place",)),
    "p_place_empty": Measure("probability that the place is empty", ("place",)),
    "firing_rate": Measure("firings per unit time", ("transition",)),
    "transient_total_mean": Measure("mean number of customers at the time", ("time",)),
    "transient_p_empty": Measure("probability of an empty system at the time", ("time",)),
    "busy_period_tail": Measure("probability that the busy period outlasts the time", ("time",)),
    "transient_total_tail": Measure(
        "probability of more than n customers at the time", ("time", "n")
    ),
    "transient_queue_mean": Measure("mean number at the queue at the time", ("time", "queue")),
    "transient_tokens_mean": Measure("mean number of tokens at the time", ("time", "place")),
}
