"""Lets pickles of models and studies load, though they name private modules that have moved."""

import importlib
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "pipeline.models._arrivals": "models._components._arrivals",
    "pipeline.models._coupled": "models._kinds._coupled_processors",
    "pipeline.models._destinations": "models._components._destinations",
    "pipeline.models._distributions": "models._components._distributions",
    "pipeline.models._fork_join": "models._kinds._fork_join",
    "pipeline.models._markov": "models._kinds._markov_chain",
    "pipeline.models._network": "models._kinds._network",
    "pipeline.models._petri": "models._kinds._petri_net",
    "pipeline.models._polling": "models._kinds._polling",
    "pipeline.models._queue": "models._kinds._queue",
    "pipeline.models._routing": "models._components._routing",
    "pipeline.models._shortest_queue": "models._kinds._shortest_queue",
    "pipeline.models._station": "models._components._station",
    "pipeline.study._approximate": "_api._approximate",
    "pipeline.study._origin": "study._files._origin",
    "pipeline.study._parameters": "study._grid._parameters",
    "pipeline.study._ranges": "study._grid._ranges",
    "pipeline.study._series": "_api._series",
    "pipeline.study._single": "_api._solve",
    "pipeline.study._wanted": "study._measure_fields",
}


class FormerModules:
    """An import finder and loader, which gives a former module the names of the present one."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        present = vars(importlib.import_module(f"pipeline.{_MOVED[module.__name__]}"))
        vars(module).update({k: v for k, v in present.items() if not k.startswith("__")})
