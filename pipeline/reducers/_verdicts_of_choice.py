"""Sentences for the reducers that choose a best point."""

import xarray as xr

from pipeline.reducers import _wording as words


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
    wins = words.tally(
        reduced, ["best", "decided"], lambda p: p["best"].values[p["decided"].values]
    )
    claim = f"the {words.superlative(reduced)} {words.subject(reduced)}"
    lines = [
        f"The {over} {words.label(winner)} has {claim} at {_where_it_wins(reduced, winner, count)}."
        for winner, count in wins.most_common(words.FEW)
    ]
    if len(wins) > words.FEW:
        lines.append(f"{len(wins) - words.FEW:,} more values of {over} are best somewhere.")
    widest = words.peak(reduced, ["gap", "decided"], lambda p: p["gap"].where(p["decided"]))
    if widest is not None:
        winner = f"for {words.label(widest['best'])}, " if len(wins) > 1 else ""
        lines.append(f"The lead is widest{words.at(widest)}: {winner}{_lead(widest)}.")
    return lines + _largest_regret(reduced) + doubts(reduced)


def _largest_regret(reduced: xr.Dataset) -> list[str]:
    if reduced.sizes.get(reduced.attrs["over"], 0) < 3:
        return []
    worst = words.peak(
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
    counts = words.tally(reduced, names, _reason)
    return [
        text.format(words.extent(reduced["decided"], counts[reason]))
        for reason, text in _DOUBTS.items()
        if counts[reason]
    ]
