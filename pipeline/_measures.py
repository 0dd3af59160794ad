"""The measures that a study can ask for: the one table of what each means.

Nothing else lists measures. A method gives one if the model offers the rewards of its `formula`,
or if the method knows its `observation` of a single queue.
"""

import math
from collections.abc import Collection

from pipeline._formulas import (
    ABANDONMENT_RATE,
    ADMISSION_RATE,
    COMPLETION_RATES,
    ENTRY_RATES,
    LOSS_RATE,
    OFFERED_RATE,
    covariance,
    customer_mean,
    little,
    mean,
    per_customer,
    variance,
)
from pipeline._measure import (
    NUMBER,
    PROBABILITY,
    RATE,
    SIGNED_NUMBER,
    SQUARED_TIME,
    TIME,
    Measure,
    Observation,
    Unit,
)

# Dimensions whose points the user gives in `at`; the model names those of the others.
AT_DIMS = ("n", "x", "time", "q")
LOAD_DERIVATIVE = "_load_derivative"
# The reward that is 1 from the start of a busy period until level 0 is first reached.
STILL_BUSY = "still busy"


MEASURES = {
    "total_mean": Measure(
        "mean number of customers",
        NUMBER,
        formula=mean("total_mean"),
        observation=Observation("number", "time", "mean"),
    ),
    "total_variance": Measure(
        "variance of the number of customers",
        NUMBER,
        formula=variance("total_square", "total_mean"),
        observation=Observation("number", "time", "variance"),
    ),
    "p_empty": Measure(
        "probability of an empty system",
        PROBABILITY,
        formula=mean("p_empty"),
        observation=Observation("number", "time", "p_zero"),
    ),
    "sojourn_mean": Measure(
        "mean time in the system",
        TIME,
        formula=little("total_mean", ADMISSION_RATE),
        observation=Observation("sojourn", "arrival", "mean"),
    ),
    "sojourn_cdf": Measure(
        "probability that the time in the system is at most x",
        PROBABILITY,
        ("x",),
        observation=Observation("sojourn", "arrival", "cdf"),
        trend=1,
    ),
    "sojourn_quantile": Measure(
        "quantile of the time in the system",
        TIME,
        ("q",),
        observation=Observation("sojourn", "arrival", "quantile"),
        trend=1,
    ),
    "total_pmf": Measure(
        "probability of n customers",
        PROBABILITY,
        ("n",),
        formula=mean("total_pmf"),
        observation=Observation("number", "time", "pmf"),
    ),
    "total_tail": Measure(
        "probability of more than n customers",
        PROBABILITY,
        ("n",),
        formula=mean("total_tail"),
        observation=Observation("number", "time", "tail"),
        trend=-1,
    ),
    "queue_mean": Measure(
        "mean number at the queue",
        NUMBER,
        ("queue",),
        formula=mean("queue_mean"),
        observation=Observation("number", "time", "mean"),
    ),
    "queue_variance": Measure(
        "variance of the number at the queue",
        NUMBER,
        ("queue",),
        formula=variance("queue_square", "queue_mean"),
        observation=Observation("number", "time", "variance"),
    ),
    "utilization": Measure(
        "mean fraction of the servers that are busy",
        PROBABILITY,
        ("queue",),
        formula=mean("utilization"),
        observation=Observation("busy_share", "time", "mean"),
    ),
    "throughput": Measure(
        "services completed per unit time",
        RATE,
        ("queue",),
        formula=mean(COMPLETION_RATES),
        observation=Observation("completions", "time", "mean"),
    ),
    "queue_pmf": Measure(
        "probability of n customers at the queue",
        PROBABILITY,
        ("queue", "n"),
        formula=mean("queue_pmf"),
        observation=Observation("number", "time", "pmf"),
    ),
    "queue_covariance": Measure(
        "covariance of the numbers at two queues",
        SIGNED_NUMBER,
        ("queue", "other_queue"),
        formula=covariance("queue_product", "queue_mean"),
        observation=Observation("number", "time", "variance"),
    ),
    "queue_wait_mean": Measure(
        "mean wait for service at the queue",
        TIME,
        ("queue",),
        formula=little("waiting", ENTRY_RATES),
        observation=Observation("wait", "arrival", "mean"),
    ),
    "wait_mean": Measure(
        "mean wait of a customer",
        TIME,
        formula=little("total_waiting", ADMISSION_RATE),
        observation=Observation("wait", "arrival", "mean"),
    ),
    "wait_second_moment": Measure(
        "second moment of a customer's wait",
        SQUARED_TIME,
        formula=customer_mean("wait_second_moment"),
        observation=Observation("wait", "arrival", "second_moment"),
    ),
    "p_no_delay": Measure(
        "probability that a customer does not wait",
        PROBABILITY,
        formula=customer_mean("p_no_delay"),
        observation=Observation("wait", "arrival", "p_zero"),
    ),
    "virtual_wait_mean": Measure(
        "mean virtual wait",
        TIME,
        formula=mean("virtual_wait_mean"),
        observation=Observation("wait", "time", "mean"),
    ),
    "virtual_wait_second_moment": Measure(
        "second moment of the virtual wait",
        SQUARED_TIME,
        formula=mean("virtual_wait_second_moment"),
        observation=Observation("wait", "time", "second_moment"),
    ),
    "departure_mean": Measure(
        "mean number left behind by a departure",
        NUMBER,
        observation=Observation("number", "departure", "mean"),
    ),
    "departure_variance": Measure(
        "variance of the number left behind by a departure",
        NUMBER,
        observation=Observation("number", "departure", "variance"),
    ),
    "arrival_mean": Measure(
        "mean number that an arriving batch finds",
        NUMBER,
        observation=Observation("number", "arrival", "mean"),
    ),
    "arrival_variance": Measure(
        "variance of the number that an arriving batch finds",
        NUMBER,
        observation=Observation("number", "arrival", "variance"),
    ),
    "wait_cdf": Measure(
        "probability that a customer waits at most x",
        PROBABILITY,
        ("x",),
        observation=Observation("wait", "arrival", "cdf"),
        trend=1,
    ),
    "virtual_wait_cdf": Measure(
        "probability that the virtual wait is at most x",
        PROBABILITY,
        ("x",),
        observation=Observation("wait", "time", "cdf"),
        trend=1,
    ),
    "wait_quantile": Measure(
        "quantile of a customer's wait",
        TIME,
        ("q",),
        observation=Observation("wait", "arrival", "quantile"),
        trend=1,
    ),
    "departure_pmf": Measure(
        "probability that a departure leaves n behind",
        PROBABILITY,
        ("n",),
        observation=Observation("number", "departure", "pmf"),
    ),
    "arrival_pmf": Measure(
        "probability that an arrival finds n customers",
        PROBABILITY,
        ("n",),
        observation=Observation("number", "arrival", "pmf"),
    ),
    "p_loss": Measure(
        "share of the customers offered who are lost",
        PROBABILITY,
        formula=per_customer(LOSS_RATE, OFFERED_RATE),
        observation=Observation("loss", "offer", "mean"),
    ),
    "p_abandon": Measure(
        "share of the customers offered who give up waiting",
        PROBABILITY,
        formula=per_customer(ABANDONMENT_RATE, OFFERED_RATE),
        observation=Observation("nothing", "time", "mean"),
    ),
    "service_level": Measure(
        "share of the customers offered whose service starts within x",
        PROBABILITY,
        ("x",),
        observation=Observation("wait", "offer", "cdf"),
        trend=1,
    ),
    "p_blocked": Measure(
        "mean share of the servers that hold a blocked customer",
        PROBABILITY,
        ("queue",),
        formula=mean("p_blocked"),
        observation=Observation("nothing", "time", "mean"),
    ),
    "class_sojourn_mean": Measure(
        "mean time of the class in the system",
        TIME,
        ("customer_class",),
        formula=per_customer("class_total", "class_left"),
    ),
    "class_wait_mean": Measure(
        "mean time that the class spends waiting",
        TIME,
        ("customer_class",),
        formula=per_customer("class_waiting", "class_left"),
    ),
    "class_throughput": Measure(
        "customers of the class who leave served, per unit time",
        RATE,
        ("customer_class",),
        formula=mean("class_served"),
    ),
    "class_queue_mean": Measure(
        "mean number of the class at the queue",
        NUMBER,
        ("customer_class", "queue"),
        formula=mean("class_queue_mean"),
    ),
    "jobs_mean": Measure("mean number of unfinished jobs", NUMBER, formula=mean("jobs_mean")),
    "tokens_mean": Measure(
        "mean number of tokens", NUMBER, ("place",), formula=mean("tokens_mean")
    ),
    "p_place_empty": Measure(
        "probability that the place is empty",
        PROBABILITY,
        ("place",),
        formula=mean("p_place_empty"),
    ),
    "firing_rate": Measure(
        "firings per unit time", RATE, ("transition",), formula=mean("firing_rate")
    ),
    "transient_total_mean": Measure(
        "mean number of customers at the time", NUMBER, ("time",), formula=mean("total_mean")
    ),
    "transient_p_empty": Measure(
        "probability of an empty system at the time",
        PROBABILITY,
        ("time",),
        formula=mean("p_empty"),
    ),
    "busy_period_tail": Measure(
        "probability that the busy period outlasts the time",
        PROBABILITY,
        ("time",),
        formula=mean(STILL_BUSY),
        trend=-1,
    ),
    "transient_total_tail": Measure(
        "probability of more than n customers at the time",
        PROBABILITY,
        ("time", "n"),
        formula=mean("total_tail"),
        trend=-1,
    ),
    "transient_queue_mean": Measure(
        "mean number at the queue at the time",
        NUMBER,
        ("time", "queue"),
        formula=mean("queue_mean"),
    ),
    "transient_p_no_delay": Measure(
        "probability that a server is free at the time",
        PROBABILITY,
        ("time",),
        formula=mean("p_server_free"),
    ),
    "transient_service_level": Measure(
        "probability that the service of a customer who comes at the time starts within x",
        PROBABILITY,
        ("time", "x"),
        formula=mean("service_level"),
        trend=1,
    ),
    "transient_tokens_mean": Measure(
        "mean number of tokens at the time", NUMBER, ("time", "place"), formula=mean("tokens_mean")
    ),
}
PASSAGE_MEASURES = {
    "passage_mean": Measure(
        "mean time until the target", Unit(1, can_be_infinite=True), passage="mean"
    ),
    "passage_probability": Measure(
        "probability of ever reaching the target", PROBABILITY, passage="probability"
    ),
    "passage_cdf": Measure(
        "probability of having reached the target", PROBABILITY, ("time",), trend=1, passage="cdf"
    ),
}


def reward_measures(names: Collection[str]) -> dict[str, Measure]:
    """Those of a user's rewards. A reward keeps its name where another's measure has the same."""
    measures = {name: Measure(f"mean of {name}", SIGNED_NUMBER, (), mean(name)) for name in names}
    for name in names:
        long_name, over_time = f"mean of {name} at the time", Unit(1, -math.inf)
        measures[f"transient_{name}"] = Measure(long_name, SIGNED_NUMBER, ("time",), mean(name))
        integral = Measure(
            f"integral of {name} up to the time", over_time, ("time",), integral_of=name
        )
        measures.setdefault(f"cumulative_{name}", integral)
    return measures
