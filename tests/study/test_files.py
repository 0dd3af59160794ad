import codecs
import unicodedata

import pytest

from pipeline import load_study
from tests.study.helpers import refusal, sweep_of

STUDY = """\
parameters:
  load: [0.5, 0.9]
  order: {permutations: [no, 1, Kasse ü]}
model:
  kind: network
  load: $load
  arrivals: {kind: poisson, rate: 1}
  queues:
    no: {service: &usual {kind: exponential, mean: 1}}
    1: {service: {<<: *usual, mean: 1/2}}
    Kasse ü: {service: {kind: erlang, stages: 2, mean: 2}}
  routing: {kind: series, order: $order}
measures: [total_mean, queue_mean]
solver: {tolerance: 1e-6}
"""


@pytest.fixture
def saved(tmp_path):
    def save(content):
        file = tmp_path / "line.yaml"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return file

    return save


def test_awkward_names_stay_names(saved):
    sweep = sweep_of(saved(STUDY))
    assert sweep.study.name == "line"
    assert sweep.own_coords["queue"].tolist() == ["no", "1", "Kasse ü"]
    assert sweep.coords["order"][1][1] == "no>Kasse ü>1"
    assert sweep.sample_models()[0].queues["1"].service.mean == 0.5
    assert sweep.text == STUDY


VARIANTS = {
    "utf-8 mark": codecs.BOM_UTF8 + STUDY.encode(),
    "utf-16": STUDY.encode("utf-16"),
    "utf-16 without a mark": STUDY.encode("utf-16-be"),
    "utf-32": STUDY.encode("utf-32"),
    "cp1252": STUDY.encode("cp1252"),
    "declared": ("# encoding: cp850\n" + STUDY).encode("cp850"),
    "foreign comment": "# Очередь\n".encode("cp1251") + STUDY.encode("cp1252"),
    "crlf": STUDY.replace("\n", "\r\n"),
    "cr": STUDY.replace("\n", "\r"),
    "decomposed": unicodedata.normalize("NFD", STUDY),
    "no-break spaces": STUDY.replace(" ", "\xa0"),
    "document marks": f"---\n{STUDY}...\n",
    "empty sections": STUDY + "reducers:\nat:\nwhere:\n",
    "letter case": STUDY.replace("erlang", "' Erlang '").replace("total_mean", "Total_Mean"),
    "exponent": STUDY.replace("0.9", "9E-01").replace("1e-6", "0.000001"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_means_the_same(saved, variant):
    expected = sweep_of(saved(STUDY)).fingerprint
    assert sweep_of(saved(VARIANTS[variant])).fingerprint == expected


def test_an_unknown_code_page_is_refused_until_it_is_declared(saved):
    text = STUDY.replace("Kasse ü", "Касса")
    error = refusal(saved(text.encode("cp1251")))
    assert (error.line, "# encoding:" in error.cause) == (3, True)
    declared = saved(f"# encoding: cp1251\n{text}".encode("cp1251"))
    assert sweep_of(declared).own_coords["queue"][2] == "Касса"


def test_a_likely_code_page_is_not_guessed_in_silence(saved):
    with pytest.warns(UserWarning, match="cp1252"):
        sweep = sweep_of(saved(STUDY.replace("Kasse ü", "Caña").encode("cp1252")))
    assert sweep.own_coords["queue"][2] == "Caña"


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("stages", "stagse", 11, "service.stagse: unknown field 'stagse'; did you mean 'stages'"),
        ("erlang", "erlnag", 11, "did you mean 'erlang'"),
        ("$load", "$laod", 6, "model.load: unknown parameter 'laod'; did you mean 'load'"),
        ("$load", "load", 6, "a parameter is written $load"),
        ("$load", "${load}", 6, "as in $load"),
        ("$load", "1 - * $load", 6, "cannot read"),
        ("mean: 2", "mean: -2", 11, "greater than 0"),
        ("mean: 2", "mean: 2,5", 11, "with a point"),
        ("mean: 2", "mean: min(1, 2)", 11, "quotes"),
        ("mean: 2", "mean:2", 11, "space after the colon"),
        ("[0.5, 0.9]", "[1,5, 2,7]", 2, "decimal commas"),
        ("[0.5, 0.9]", "[-1, -2]", 6, "greater than 0"),
        ("queue_mean", "queue_maen", 13, "did you mean 'queue_mean'"),
        ("measures", "mesures", 13, "did you mean 'measures'"),
        ("    1: {", "    no: {", 10, "also on line 9"),
        ("  kind: network", "\tkind: network", 5, "tabs"),
        ("rate: 1", "rate: !!python/object/apply:os.getcwd []", 7, "remove the tag"),
        ("*usual", "*unusual", 10, "alias"),
        ("solver: {tolerance: 1e-6}", "---\nname: other", 14, "second document"),
        ("solver: {tolerance: 1e-6}", "where: $load > 2", 14, "every point"),
        ("solver: {tolerance: 1e-6}", "where: load > 0.2", 14, "$load"),
        ("solver: {tolerance: 1e-6}", "at: {q: [95]}", 14, "between 0 and 1"),
        ("solver: {tolerance: 1e-6}", "reducers: {b: {kind: optimum, minimize: x}}", 14, "b.min"),
    ],
)
def test_a_fault_is_placed(saved, old, new, line, words):
    file = saved(STUDY.replace(old, new))
    message = str(refusal(file))
    assert message.startswith(f"{file}:{line}: ")
    assert words in message


def test_a_fault_in_a_parameter_is_placed_where_it_was_written(saved):
    text = STUDY.replace("{kind: poisson, rate: 1}", "$stream")
    text = text.replace("parameters:\n", "parameters:\n  stream: {kind: poisson, raet: 1}\n")
    error = refusal(saved(text))
    assert (error.line, error.path) == (2, ("parameters", "stream", "raet"))


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(60))
LIMITS = {
    "empty": (b"", "empty"),
    "a list": (b"- 1\n", "not a study"),
    "binary": (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not UTF-8"),
    "workbook": (b"PK\x03\x04", "workbook"),
    "size": (b"#" * 1_000_001, "limit of 1 MB"),
    "nesting": (b"a: " + b"[" * 40 + b"]" * 40, "32 deep"),
    "aliases": (BOMB.encode(), "aliases expanded"),
    "own alias": (b"a: &a [*a]", "alias"),
}


@pytest.mark.parametrize("case", LIMITS)
def test_what_is_no_study_or_past_a_limit_is_refused(saved, case):
    content, cause = LIMITS[case]
    assert cause in refusal(saved(content)).cause


def test_missing_files_and_names(tmp_path):
    assert "did you mean 'tandem-order'" in refusal("tandem-ordre").cause
    assert "no such file" in refusal(tmp_path / "absent.yaml").cause
    assert "folder" in refusal(tmp_path).cause


def test_a_mapping_that_holds_itself_is_refused():
    study = {"measures": ["total_mean"]}
    study["model"] = study
    assert "deep" in refusal(study).cause


def test_a_changed_study_does_not_keep_its_file_as_text(saved):
    study = load_study(saved(STUDY))
    assert sweep_of(study).text == STUDY
    assert "p_empty" in sweep_of(study.model_copy(update={"measures": ("p_empty",)})).text
