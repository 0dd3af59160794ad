"""The result of a search for the best order, as a dataset."""

from typing import TYPE_CHECKING, Any

from pipeline.solvers.ordering._line import Line
from pipeline.solvers.ordering._orders import Order
from pipeline.solvers.ordering._search import Found, is_within_tolerance
from pipeline.study._grid._axes import ORDER_SEPARATOR

if TYPE_CHECKING:
    import xarray


def search_dataset(line: Line, found: Found, measure: str) -> "xarray.Dataset":
    import numpy as np
    import xarray as xr

    names = {queue.place: queue.name for queue in line.tree.queues}
    # By Little's law, the same order is best for both measures.
    unit = 1 / line.rate if measure == "sojourn_mean" else 1.0
    best, rules = found.best, [candidate for _, candidate in found.rules.values()]

    def label(order: Order) -> str:
        return ORDER_SEPARATOR.join(names[place] for place in order)

    unsettled = [c for c in (best, *found.contenders) if not is_within_tolerance(line, c)]
    losses = np.array([rule.value - best.value for rule in rules])
    errors = np.array([0.0 if rule is best else rule.error + best.error for rule in rules])
    variables: dict[str, tuple[Any, Any, str]] = {
        "best": ((), label(best.order), "best order"),
        "best_value": ((), unit * best.value, f"{measure} of the best order"),
        "best_value_error": ((), unit * best.error, "its absolute error"),
        "proved": ((), found.is_exhaustive and not unsettled, "whether no order can be better"),
        "exhaustive": ((), found.is_exhaustive, "whether every distinct order was solved"),
        "orders_solved": ((), found.solved, "distinct orders that were solved"),
        "message": ((), unsettled[0].obstacle if unsettled else "", "what limited the accuracy"),
        "contender_value": ("contender", [unit * c.value for c in found.contenders], measure),
        "contender_value_error": ("contender", [unit * c.error for c in found.contenders], "error"),
        "choice": ("rule", [label(order) for order, _ in found.rules.values()], "the rule's order"),
        "loss": ("rule", unit * losses, f"the rule's {measure} less the best"),
        "loss_error": ("rule", unit * errors, "its absolute error"),
        "relative_loss": ("rule", losses / best.value, "loss over the best value"),
    }
    contenders = np.array([label(each.order) for each in found.contenders], dtype=str)
    return xr.Dataset(
        {name: (dims, data, {"long_name": text}) for name, (dims, data, text) in variables.items()},
        coords={"rule": list(found.rules), "contender": contenders},
        attrs={"minimize": measure},
    )
