"""Values with 99.9% confidence intervals, from the batches of one run.

Each measure is a smooth function of sums, so the jackknife turns it into a mean of pseudo-values,
one a batch. Control variates are regressed out of those. The variance of their mean comes from a
few groups of batches, the fewer the more that neighbouring batches are correlated; see Schmeiser,
"Batch Size Effects in the Analysis of Simulation Output", 1982. The interval is widened by the
skewness term of the Cornish-Fisher expansion, as in Johnson, "Modified t Tests and Confidence
Intervals for Asymmetrical Populations", 1978. A quantile's interval is the inverse image of that of
the distribution function, after Woodruff, "Confidence Intervals for Medians and Other Position
Measures", 1952.
"""

import numpy as np
from scipy import special

from pipeline.solvers.simulation._run import Run, Sums

CONFIDENCE = 0.999
_ONE_SIDED = (1 + CONFIDENCE) / 2
# An event that so many independent trials should have shown is unlikely to have been missed.
_UNSEEN_TRIALS = -np.log(1 - _ONE_SIDED)
# By the highest correlation of neighbouring batches that each count of groups can bear.
_GROUPS = {0.35: 32, 0.6: 16, 0.8: 8}
_LEAST_WARM_UP = 1 / 32
# Controls are used only where they leave less than this share of the variance.
_CONTROLS_PAY = 0.8
# With a mean this skewed, a value rests on a handful of episodes.
_FEW_EPISODES = 0.2
_ROUNDING = 1e-12


class Batches:
    """The rows of a run's sums, less the warm-up."""

    def __init__(self, run: Run, rows: np.ndarray) -> None:
        self._run, self.warm_up = run, 0.0
        self._correlation, self.slowest, self.growth = 0.0, "", ""
        if run.is_stationary:
            means = run.state_moments(Sums(run.layout, rows))[0]
            skipped = _warm_up(means)
            self.warm_up, rows = skipped / len(rows), rows[skipped:]
            correlations = _lag_one(means[skipped:])
            self._correlation = float(correlations.max())
            self.slowest = run.state_names[correlations.argmax()]
            self.growth = _growth(run.state_names, means)
            if not self.growth and self._correlation > max(_GROUPS):
                self.growth = _swelling(means)
        total = rows.sum(axis=0)
        self._rows, self._whole = Sums(run.layout, rows), Sums(run.layout, total[None])
        self._without, self._count = Sums(run.layout, rows, total), len(rows)
        self._groups = next((g for most, g in _GROUPS.items() if self._correlation <= most), 0)
        if not run.is_stationary:
            self._groups = len(rows)
        self._unseen = _UNSEEN_TRIALS / self._independent_samples()

    @property
    def is_long_enough(self) -> bool:
        return self._groups > 0

    def _independent_samples(self) -> float:
        if not self._run.is_stationary:
            return float(self._whole["replications"].item())
        mean, square = (part[0] for part in self._run.state_moments(self._whole))
        noise = self._grouped_variance(self._run.state_moments(self._rows)[0] - mean)
        counts = np.maximum(square - mean**2, 0) / noise
        varies = square - mean**2 > _ROUNDING * square
        return float(counts.min(where=varies, initial=self._run.events * (1 - self.warm_up)))

    def _grouped_variance(self, centred: np.ndarray) -> np.ndarray:
        """Of the mean of each column."""
        groups = self._groups or min(_GROUPS.values())
        sums = np.add.reduceat(centred, np.arange(groups) * self._count // groups)
        variance = (sums**2).sum(axis=0) / self._count**2 * groups / (groups - 1)
        if not self._run.is_stationary:
            return variance
        # Groups are correlated at their borders.
        rho = np.clip(_lag_one(centred), 0, max(_GROUPS))
        return variance * (1 + 2 * rho / (1 - rho**2) * groups / self._count)

    def interval(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        value = self._run.read(name, self._whole)[0]
        if np.isposinf(value).all() and name == "passage_mean":
            # One run that misses the target proves it.
            return value, np.zeros_like(value)
        middle, error = self._interval(value.ravel(), self._run.read(name, self._without))
        half, is_rare = (part.reshape(value.shape) for part in error)
        return middle.reshape(value.shape), half + is_rare * self._unseen * self._run.unseen_size(
            name
        )

    def _interval(
        self, value: np.ndarray, without: np.ndarray
    ) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """The value after controls, its half width, and whether it was too seldom seen to tell."""
        count = self._count
        pseudo = (1 - count) * (without.reshape(count, -1) - value)
        pseudo -= pseudo.mean(axis=0)
        is_constant = np.abs(pseudo).max(axis=0) <= _ROUNDING * count * np.abs(value)
        is_rare = is_constant | (_skewness(pseudo) > _FEW_EPISODES)
        shift, residuals, lost = self._controlled(pseudo, ~is_rare)
        t = special.stdtrit(max(self._groups, 2) - 1, _ONE_SIDED)
        skewness = np.maximum(_skewness(residuals), _skewness(pseudo))
        spread = np.sqrt(self._grouped_variance(residuals) / (1 - lost / count) ** 2)
        half = spread * (t + skewness * (2 * t**2 + 1) / 6) + _ROUNDING * np.abs(value)
        return value - shift, (half if self.is_long_enough else half + np.inf, is_rare)

    def _controlled(
        self, pseudo: np.ndarray, may_use: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What the controls explain of each mean, the residuals, and how many controls it took."""
        controls = self._rows["controls"]
        controls = controls[:, controls.std(axis=0) > 0]
        controls = controls / controls.std(axis=0)
        centred = controls - controls.mean(axis=0)
        slopes = np.linalg.pinv(centred, 1e-8) @ pseudo
        left = ((pseudo - centred @ slopes) ** 2).sum(axis=0)
        pays = may_use & (left < _CONTROLS_PAY * (pseudo**2).sum(axis=0))
        slopes *= pays
        return controls.mean(axis=0) @ slopes, pseudo - centred @ slopes, pays * controls.shape[1]

    def quantiles(self, name: str, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        edges, counts = self._run.histogram_edges(), self._run.read(name, self._rows)
        cumulative = np.cumsum(counts.sum(axis=0))
        cdf = cumulative / cumulative[-1]

        def bin_of(level: np.ndarray) -> np.ndarray:
            return np.minimum(np.searchsorted(cdf, level), len(cdf) - 1)

        bins, sizes = bin_of(levels), counts.sum(axis=1, keepdims=True)
        below = np.column_stack([counts[:, : last + 1].sum(axis=1) for last in bins])
        without = (cumulative[bins] - below) / (cumulative[-1] - sizes)
        controlled, (half, is_rare) = self._interval(cdf[bins], without)
        half, aimed = half + is_rare * self._unseen, levels + cdf[bins] - controlled
        lower, shares = np.append(0.0, edges), np.append(0.0, cdf)
        at = bin_of(aimed)
        within = np.clip((aimed - shares[at]) / (cdf[at] - shares[at]), 0, 1)
        value = lower[at] + np.nan_to_num(within * (edges[at] - lower[at]), posinf=0)
        high = np.where(aimed + half < 1, edges[bin_of(aimed + half)], np.inf)
        error = np.maximum(high - value, value - lower[bin_of(aimed - half)])
        return value, error + _ROUNDING * edges[1]


def _warm_up(means: np.ndarray) -> int:
    """Twice the batches that the slowest number takes to cross its later median, and some more."""
    sides = np.sign(means - np.median(means[len(means) // 2 :], axis=0))
    crossing = (sides * sides[0] <= 0).argmax(axis=0).max()
    return int(min(2 * crossing + _LEAST_WARM_UP * len(means), len(means) // 2))


def _lag_one(series: np.ndarray) -> np.ndarray:
    centred = series - series.mean(axis=0)
    floor = len(series) * (_ROUNDING * series.mean(axis=0)) ** 2 + 1e-300
    return (centred[1:] * centred[:-1]).sum(axis=0) / ((centred**2).sum(axis=0) + floor)


def _skewness(centred: np.ndarray) -> np.ndarray:
    """The size of that of each column's mean."""
    scaled = centred / np.maximum(np.abs(centred).max(axis=0), 1e-300)
    return np.abs((scaled**3).sum(axis=0)) / np.maximum((scaled**2).sum(axis=0), 1) ** 1.5


def _growth(names: tuple[str, ...], means: np.ndarray) -> str:
    """In words, a number that grew all through the run, about in proportion to the time."""
    eighths = np.abs([part.mean(axis=0) for part in np.array_split(means, 8)])
    grows = (np.diff(eighths, axis=0) > 0).all(axis=0) & (eighths[-1] > 1.7 * eighths[3])
    if not grows.any():
        return ""
    worst = int((grows * eighths[-1]).argmax())
    return f"{names[worst]} kept growing, from {eighths[0, worst]:.3g} to {eighths[-1, worst]:.3g}"


def _swelling(means: np.ndarray) -> str:
    """The same for the sum of numbers that swing ever wider in turn."""
    sums = np.abs(means).sum(axis=1)
    early, late = sums[: len(sums) // 8].mean(), sums[len(sums) // 2 :]
    return f"the total kept growing, from {early:.3g} to {late[-1]:.3g}" * bool(
        late.min() > 3 * early
    )
