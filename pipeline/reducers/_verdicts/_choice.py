"""Sentences for the reducers that choose a best point."""

import xarray as xr

from pipeline.reducers._verdicts import _wording as words


def _doubt(point: xr.Dataset) -> str:
    if point["unsolved"] > 0:
        return f"undecided, with {words.plural(point['unsolved'], 'point')} not solved"
    return "undecided, as the errors allow another to be as good"


def _lead(point: xr.Dataset) -> str:
    best = words.measured(point, "best_value")
    if point["runner_up_value"].isnull():
        return f"{best}, with no other candidate"
    rival = f"{words.measured(point, 'runner_up_value')} for {words.label(point['runner_up'])}"
    scale = abs(float(point["best_value"]))
    share = f" ({words.percent(point['gap'] / scale)})" if scale and point["decided"] else ""
    return f"{best} against {rival}{share}"


def _order_clause(point: xr.Dataset) -> str:
    if point["candidates"] == 0:
        return f"no {point.attrs['over']} is both stable and solved"
    best = words.label(point["best"])
    claim = f"the {words.superlative(point)} {words.subject(point)}"
    if point["decided"]:
        return f"the best {point.attrs['over']} is {best}, with {claim}: {_lead(point)}"
    return f"the best {point.attrs['over']} is {_doubt(point)}; {best} leads, {_lead(point)}"


def _where_it_wins(reduced: xr.Dataset, winner: object, count: int) -> str:
    best = reduced["best"]
    if best.ndim > 1 or count == best.size:
        return words.extent(best, count)
    chosen = ((best == winner) & reduced["decided"]).values
    return f"{best.dims[0]} {words.runs(best[best.dims[0]], chosen)}"


def optimal_order(reduced: xr.Dataset) -> list[str]:
    best, over = reduced["best"], reduced.attrs["over"]
    if best.size <= 3:
        return [words.sentence(p, _order_clause(p)) for p in words.each_point(reduced, "best")]
    wins = words.count_by(
        reduced, ["best", "decided"], lambda p: p["best"].values[p["decided"].values]
    )
    claim = f"the {words.superlative(reduced)} {words.subject(reduced)}"
    lines = [
        f"The {over} {words.label(winner)} has {claim} at {_where_it_wins(reduced, winner, count)}."
        for winner, count in wins.most_common(words.FEW)
    ]
    if len(wins) > words.FEW:
        lines.append(f"{len(wins) - words.FEW:,} more values of {over} are best somewhere.")
    widest = words.largest(reduced, ["gap", "decided"], lambda p: p["gap"].where(p["decided"]))
    if widest is not None:
        winner = f"for {words.label(widest['best'])}, " if len(wins) > 1 else ""
        lines.append(f"The absolute lead is widest{words.at(widest)}: {winner}{_lead(widest)}.")
    return lines + _largest_regret(reduced) + doubts(reduced)


def _largest_regret(reduced: xr.Dataset) -> list[str]:
    if reduced.sizes.get(reduced.attrs["over"], 0) < 3:
        return []
    worst = words.largest(
        reduced,
        ["regret", "regret_error", "best_value"],
        lambda p: (p["regret"] / abs(p["best_value"])).where(p["regret"] > p["regret_error"]),
    )
    if worst is None or worst["best_value"] == 0:
        return []
    share = words.percent(worst["regret"] / abs(worst["best_value"]))
    return [f"The worst choice loses {share} against the best,{words.at(worst)}."]


_DOUBTS = {
    1: "The best is undecided at {}: the errors allow another to be as good.",
    2: "The best is undecided at {}: some candidates are pending, failed or invalid.",
    3: "There is no candidate at {}: each is unstable, skipped or outside the constraints.",
}


def _reason(piece: xr.Dataset) -> xr.DataArray:
    empty = (piece["candidates"] == 0) & (piece.get("doubtful", 0) == 0)
    return xr.where(piece["unsolved"] > 0, 2, xr.where(empty, 3, 1 - piece["decided"]))


def doubts(reduced: xr.Dataset) -> list[str]:
    names = [n for n in ("decided", "candidates", "unsolved", "doubtful") if n in reduced]
    counts = words.count_by(reduced, names, _reason)
    return [
        text.format(words.extent(reduced["decided"], counts[reason]))
        for reason, text in _DOUBTS.items()
        if counts[reason]
    ]


def coordinates(point: xr.Dataset, prefix: str) -> str:
    names = point.attrs["coordinates_given"]
    return words.assignments({name: point[f"{prefix}_{name}"].values for name in names})


def _optimum_clause(point: xr.Dataset) -> str:
    goal = f"{words.superlative(point)} {words.subject(point)}"
    if point.attrs["subject_to"]:
        goal += " with " + words.listing(map(words.target, point.attrs["subject_to"]))
    if not point["feasible"]:
        if open_points := int(point["doubtful"] + point["unsolved"]):
            return f"the {goal} is undecided: {words.plural(open_points, 'point')} might qualify"
        return f"no stable point qualifies for the {goal}"
    clause = f"the {goal} is {words.measured(point, 'best_value')}, at {coordinates(point, 'best')}"
    if not point["decided"]:
        clause += f"; that is {_doubt(point)}"
    elif point["runner_up_value"].notnull():
        clause += f"; the next best is {words.measured(point, 'runner_up_value')}"
    return clause + ("; it lies at an end of the range studied" if point["at_edge"] else "")


def optimum(reduced: xr.Dataset) -> list[str]:
    lines = words.point_by_point(reduced, "decided", _optimum_clause)
    return lines if reduced["decided"].size <= words.FEW else lines + doubts(reduced)


def _crossover_clause(line: xr.Dataset) -> str:
    along, over = line.attrs["along"], line.attrs["over"]
    line = line.sortby(along)
    goal = f"the {over} with the {words.superlative(line)} {words.subject(line)}"
    changes = [
        f"from {words.label(p['before'])} to {words.label(p['best'])} "
        f"at {along} {words.measured(p, 'crossing')}"
        for p in words.each_point(line.dropna(along, subset=["crossing"]), "crossing")
    ]
    winners = [best for best in map(words.label, line["best"].values) if best not in ("", "nan")]
    if not winners:
        return f"{goal} is undecided at every {along}"
    if changes:
        clause = f"{goal} changes {words.listing(changes)}"
    else:
        clause = f"{goal} is {winners[0]} at {words.extent(line['best'], len(winners))}"
        clause += ", with no crossover" if line["decided"] else ""
    if line["undecided"] > 0:
        count = words.plural(line["undecided"], "point")
        clause += f"; it is undecided at {count}, where a change could hide"
    return clause


def crossover(reduced: xr.Dataset) -> list[str]:
    lines = words.point_by_point(reduced, "changes", _crossover_clause)
    if reduced["changes"].size <= words.FEW:
        return lines
    changing = words.count_by(reduced, ["changes"], lambda piece: piece["changes"] > 0)[True]
    where = words.extent(reduced["changes"], changing)
    summary = f"The best {reduced.attrs['over']} changes with {reduced.attrs['along']} at {where}."
    return [summary, *lines, *words.undecided(reduced)]
