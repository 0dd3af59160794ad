"""Give a peer the lowest caps that reach the accuracy, found with the true value in hand."""

from collections.abc import Callable

from benchmarks.comparison import relative_error

Caps = tuple[int, ...]


def least_caps(solve: Callable[..., object], truth: object, caps: Caps, tolerance: float) -> Caps:
    """From caps that are not too high, keep raising the one that helps most."""
    error = relative_error(solve(*caps), truth)
    while error > tolerance:
        raised = [(*caps[:i], cap + 1 + cap // 50, *caps[i + 1 :]) for i, cap in enumerate(caps)]
        error, caps = min((relative_error(solve(*trial), truth), trial) for trial in raised)
        if max(caps) > 1000:
            raise RuntimeError(f"the peer is still off by {error:.1e} with the caps {caps}")
    return caps
