import json
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from pipeline.study._files._bundled import bundled_studies
from pipeline.study._files._yaml import parse_yaml
from pipeline.study._schema import study_schema
from tests.study.helpers import MM1, exponential, queue_study

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def validator():
    schema = study_schema()
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_the_published_schema_is_current(validator):
    published = json.loads((ROOT / "docs" / "study.schema.json").read_text(encoding="utf-8"))
    assert published == validator.schema, "run: qstudy schema > docs/study.schema.json"


@pytest.mark.parametrize("name", bundled_studies())
def test_bundled_studies_fit(validator, name):
    validator.validate(parse_yaml(bundled_studies()[name].read_text(encoding="utf-8")).data)


def test_reference_models_fit(validator):
    for file in (ROOT / "tests" / "reference").glob("*.jsonl"):
        for case in map(json.loads, file.read_text().splitlines()[::3]):
            validator.validate({"model": case["model"], "measures": ["p_empty"]})


@pytest.mark.parametrize(
    "study",
    [
        queue_study({"s": {"cases": {"a": exponential(1)}}}, service="$s"),
        queue_study({"k": "erlang"}, service={"kind": "$k", "stages": "1 + $n", "mean": "1/3"}),
        queue_study({}, service={"kind": "coxian", "rates": ["$a", 2], "proceed": "$b"}),
        {"model": "$m", "measures": "p_empty", "at": {"n": 3}, "solver": {"tolerance": "1e-6"}},
    ],
)
def test_expressions_fit_anywhere_in_a_model(validator, study):
    validator.validate(study)


@pytest.mark.parametrize(
    "study",
    [
        {"model": MM1},
        queue_study({"a": {"from": 0, "to": 1, "cuont": 2}}),
        queue_study({}, service={"kind": "erlnag", "mean": 1}),
        queue_study({}, service={"mean": 1}),
        queue_study({}, service=exponential(-1)),
        queue_study({}, service=exponential("fast")),
        queue_study({}, sections={"solver": {"method": "$m"}}),
    ],
)
def test_mistakes_do_not_fit(validator, study):
    assert not validator.is_valid(study)
