"""Whether the search finds the best order of random lines of six stations.

python -m benchmarks.lines.best_orders --count 20

The best is taken from all 720 orders, with no equivalence used and no error trusted. Those within a
wide margin of the lowest at one rank are solved again at a much higher one.
"""

import argparse
import itertools
import sys
from functools import partial
from random import Random

from benchmarks.lines import draw
from benchmarks.tables import markdown_table
from pipeline.models._kinds._union import parse_model
from pipeline.solvers._request import Solver
from pipeline.solvers.ordering._line import Line, as_line, solve_orders
from pipeline.solvers.ordering._orders import Order
from pipeline.solvers.ordering._search import search

TOLERANCE = 1e-4
# Each resolution, and the relative margin within which an order goes on from it.
STAGES = [(2, 3e-3), (4, 1e-4), (6, 0)]
SCREENED = 300


def six_stations(random: Random) -> draw.Model:
    stations = [draw.station(random) for _ in range(6)]
    for own in stations:
        own["service"]["scv"] = max(own["service"]["scv"], 0.5)
    return draw.line(stations, load=round(random.uniform(0.5, 0.9), 2))


def _values(line: Line, index: int, orders: list[Order]) -> list[float]:
    outcomes = solve_orders(line, [(index, order) for order in orders])
    return [float(outcome.expectations["total_mean"]) for outcome in outcomes]


def true_best(line: Line) -> Order:
    orders = list(itertools.permutations(line.given))
    for index, margin in STAGES:
        values = _values(line, index, orders)
        kept = (value <= (1 + margin) * min(values) for value in values)
        if len(orders := list(itertools.compress(orders, kept))) == 1:
            break
    return orders[0]


def _loss(line: Line, order: Order, best: Order) -> float:
    if order == best:
        return 0.0
    own, least = _values(line, STAGES[-1][0], [order, best])
    return own / least - 1


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.lines.best_orders", description=__doc__)
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    args, rows, losses = parser.parse_args(), [], []
    for model in draw.drawn(six_stations, args.seed, args.count):
        line = as_line(parse_model(model), Solver(tolerance=TOLERANCE))
        whole, local = (search(line, most, partial(solve_orders, line)) for most in (720, SCREENED))
        best = true_best(line)
        losses += [_loss(line, found.best.order, best) for found in (whole, local)]
        rule = whole.rules["least_variable_first"][1].value / whole.best.value - 1
        own = (f"{loss:.1g}" for loss in losses[-2:])
        rows.append([model["load"], len(whole.contenders), *own, local.solved, f"{rule:.2%}"])
        print(*rows[-1], file=sys.stderr, flush=True)
    heads = ["Load", "Contenders", "Loss", "Local search's", "Its orders", "Least variable first"]
    print(markdown_table(heads, rows))
    return int(max(losses) > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
