"""What a valid study says that its writer is unlikely to have meant."""

from collections.abc import Iterator

from pipeline._errors import StudyError
from pipeline.study._sweep import Sweep


def likely_mistakes(sweep: Sweep) -> Iterator[StudyError]:
    for dim in sweep.unused_dims():
        note = f"the model does not use ${dim}, so its values all give the same result"
        yield StudyError(note, ("parameters", dim))
    for dim in sweep.dims_overridden_by_load():
        note = f"load sets the arrival rate, so the values of ${dim} all give the same result"
        yield StudyError(f"{note}; remove load, or sweep it instead", ("model", "load"))
    first, *others = [model._unreached_queues() for model in sweep.sample_models()] or [()]
    if unreached := [name for name in first if all(name in each for each in others)]:
        note = f"no customer reaches {', '.join(unreached)}"
        remedy = "lead there with routing, or with a stream's to"
        yield StudyError(f"{note}; {remedy}", ("model", "queues", unreached[0]))
