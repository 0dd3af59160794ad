"""Nets as GreatSPN, PIPE, Storm, pm4py and ProM save them."""

import pytest

import pipeline
from pipeline.study._sweep import Sweep
from tests.simulation.helpers import assert_covers, simulate
from tests.solvers.helpers import assert_exact

PROJECT = """<project name="shop" version="121"><gspn name="shop"><nodes>
<place name="up" marking="N"/><place name="down"/><place name="sorted"/>
<constant consttype="REAL" name="wear" value="speed / 4"/>
<constant consttype="REAL" name="speed" value="2"/>
<template name="N" type="INTEGER" last-binding="3"/>
<transition name="fail" type="EXP" delay="wear"/>
<transition name="sort" type="IMM"/>
<transition name="mend" type="EXP" delay="speed" nservers="1"/>
</nodes><edges>
<arc kind="INPUT" tail="up" head="fail"/><arc kind="OUTPUT" tail="fail" head="down"/>
<arc kind="INPUT" tail="down" head="sort"/><arc kind="OUTPUT" tail="sort" head="sorted"/>
<arc kind="INPUT" tail="sorted" head="mend"/><arc kind="OUTPUT" tail="mend" head="up"/>
</edges></gspn></project>"""


def machine(fail, mend, tokens=1, wrap="<pnml>{}</pnml>", more=""):
    return wrap.format(
        f'<net id="n"><place id="P0"><name><value>is up</value></name>'
        f"<initialMarking><value>Default,{tokens}</value></initialMarking></place>"
        f'<place id="down">{more}</place>'
        f'<transition id="fail">{fail}</transition><transition id="mend">{mend}</transition>'
        '<arc id="a" source="P0" target="fail"/><arc id="b" source="fail" target="down"/>'
        '<arc id="c" source="down" target="mend"/><arc id="d" source="mend" target="P0"/></net>'
    )


def rate(text, timed="true"):
    return f"<rate><value>{text}</value></rate><timed><value>{timed}</value></timed>"


def mined(kind, parameters):
    keys = {"distributionType": kind, "distributionParameters": parameters}
    given = "".join(f'<property key="{key}">{text}</property>' for key, text in keys.items())
    return f'<toolspecific tool="StochasticPetriNet">{given}</toolspecific>'


@pytest.fixture
def saved(tmp_path):
    def model(text, name="net.xml", **fields):
        (tmp_path / name).write_text(text)
        return {"kind": "petri_net", "file": str(tmp_path / name), **fields}

    return model


def first_place(model):
    result = pipeline.solve(model, "tokens_mean")
    assert result.status == 1, result.message.item()
    return result.tokens_mean[0].item()


def test_a_greatspn_transition_has_infinite_servers_unless_told(saved):
    assert first_place(saved(PROJECT, constants={"N": 2})) == pytest.approx(2.5 / 1.625)
    single = PROJECT.replace('delay="wear"', 'delay="wear" nservers="1"')
    assert first_place(saved(single, constants={"N": 2})) == pytest.approx(2.25 / 1.3125)
    by_marking = PROJECT.replace('delay="wear"', 'delay="wear * Min[#up, 2]" nservers="1"')
    assert first_place(saved(by_marking, constants={"N": 2})) == pytest.approx(2.5 / 1.625)
    with pytest.raises(pipeline.StudyError, match="give it servers: 1 or"):
        first_place(saved(PROJECT.replace('"wear"/>', '"#up"/>')))


def test_a_study_sweeps_a_template(saved):
    model = saved(PROJECT, constants={"N": "$n"})
    sweep = Sweep(
        pipeline.load_study(
            {"parameters": {"n": [1, 2]}, "model": model, "measures": ["tokens_mean"]}
        )
    )
    found = sweep.solve_region((slice(0, 2),)).values["tokens_mean"][:, 0]
    assert found == pytest.approx([0.8, 2.5 / 1.625])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (' last-binding="3"', "", "constants: the file gives no single value for N"),
        (
            "</gspn>",
            '</gspn><measures gspn-name="shop"><assignment varname="N" single-val="2"/></measures>',
            "no single value for N",
        ),
        ("<nodes>", '<nodes><color-class name="C"/>', "coloured"),
        ("</gspn>", '</gspn><gspn name="other"/>', "net: the file holds the nets 'shop', 'other'"),
        ('value="2"', 'value="wear"', "defined through itself"),
        ('type="IMM"', 'type="GEN" delay="Pareto[1,2]"', "at 'sort' the time"),
    ],
)
def test_what_a_project_leaves_open(saved, old, new, words):
    with pytest.raises(pipeline.StudyError, match=words):
        first_place(saved(PROJECT.replace(old, new)))


@pytest.mark.parametrize("wrap", ["{}", "<pnml>{}</pnml>", "<pnml><module>{}</module></pnml>"])
def test_prom_writes_a_mean_and_pm4py_a_rate(saved, wrap):
    text = machine(mined("EXPONENTIAL", 10), mined("EXPONENTIAL", 2), wrap=wrap)
    assert first_place(saved(text, saved_by="ProM")) == pytest.approx(5 / 6)
    assert first_place(saved(text, saved_by="pm4py")) == pytest.approx(1 / 6)


@pytest.mark.parametrize(("tool", "mean"), [("prom", 2), ("pm4py", 2.5)])
def test_they_differ_in_a_uniform_time_too(saved, tool, mean):
    text = machine(mined("DETERMINISTIC", 1), mined("UNIFORM", "1;3"))
    up = 1 / (1 + mean)
    assert_covers(simulate(saved(text, saved_by=tool), "tokens_mean"), tokens_mean=[up, 1 - up])
    with pytest.raises(pipeline.StudyError, match="add saved_by"):
        first_place(saved(text))


@pytest.mark.parametrize(
    "mend", [rate(1, "false"), '<toolspecific weight="2" distributionType="IMMEDIATE"/>']
)
def test_an_immediate_transition_is_read_and_can_be_given_a_rate(saved, mend):
    text = machine(rate(1), mend)
    assert first_place(saved(text)) == pytest.approx(1)
    assert first_place(saved(text, transitions={"mend": {"rate": 3}})) == pytest.approx(0.75)


def test_a_rate_by_the_marking_and_a_capacity(saved):
    text = machine(
        rate("#(P0)*0.5"), rate(1), tokens=2, more="<capacity><value>1</value></capacity>"
    )
    model = saved(text, rewards={"spare": "is_up - 1"})
    assert_exact(pipeline.solve(model, ["tokens_mean", "spare"]), tokens_mean=[1.5, 0.5], spare=0.5)


def test_missing_rates_are_listed_together_and_one_default_serves(saved):
    with pytest.raises(pipeline.StudyError, match="no rate for 'fail', 'mend'"):
        first_place(saved(machine("", "")))
    model = saved(machine("", ""), default_rate=1, transitions={"mend": {"rate": 4}})
    assert first_place(model) == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.cpn", "<workspaceElements/>", "CPN Tools"),
        ("a.sm", "ctmc", "PRISM"),
        ("a.xml", "<svg/>", "<svg>"),
    ],
)
def test_another_kind_of_file_is_named(saved, name, text, words):
    with pytest.raises(pipeline.StudyError, match=words):
        first_place(saved(text, name))
