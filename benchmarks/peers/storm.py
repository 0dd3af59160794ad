"""Storm, from a model's text to its values."""

import tempfile
from pathlib import Path
from typing import Literal

import stormpy


def check(
    program: str, properties: str = "R=? [S]", solver: Literal["EIGEN", "GMMXX"] = "EIGEN"
) -> list[float]:
    """Eigen's sparse LU is Storm's quickest on small chains, and gmm++'s GMRES on large ones."""
    stormpy.developer.set_log_level(stormpy.developer.LogLevel.ERR)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.sm")
        path.write_text(program)
        parsed = stormpy.parse_prism_program(path, prism_compatibility=True)
    questions = stormpy.parse_properties(properties, context=parsed)
    chain = stormpy.build_model(parsed, questions)
    environment = stormpy.Environment()
    kind = getattr(stormpy.environments.EquationSolverType, solver)
    environment.solver().set_linear_equation_solver_type(kind)
    return [
        stormpy.model_checking(
            chain, question, only_initial_states=True, environment=environment
        ).get_value(chain.initial_states[0])
        for question in questions
    ]
