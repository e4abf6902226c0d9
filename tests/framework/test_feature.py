import pickle
import re
import textwrap
from types import ModuleType

import pytest
import typer
from studies import findings, write_study
from typer.testing import CliRunner

from quaranta import load_study
from quaranta.cli.adapter import add_commands
from quaranta.features.scenarios.feature import SCENARIOS
from quaranta.framework import feature
from quaranta.framework.feature import Event, Feature, Reading, Results
from quaranta.framework.reader import StudyReader
from quaranta.framework.session import Session
from quaranta.jobs.workers import Workers
from quaranta.registry import FEATURES
from quaranta.report.page import Brief, Part, Rank


def invoke(features, *arguments):
    app = typer.Typer()
    add_commands(app, features)
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_the_example_in_the_docstring_is_a_working_feature(tmp_path):
    example = ModuleType("census")
    exec(
        textwrap.dedent(re.search(r"(?s)\n(    from .*?)\n\nFor ", feature.__doc__)[1]),
        vars(example),
    )
    features, study = (*FEATURES, example.CENSUS), write_study(tmp_path)
    done = invoke(features, "census", study, "--per", 1000, "--out", tmp_path / "out")
    assert "The census counts 500." in done.output
    assert "The census counts 500." in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert invoke(features, "census", study, "--set", "parameters.bta=1").exit_code == 2


def test_a_misspelt_hook_or_a_result_without_a_report_is_an_error():
    with pytest.raises(TypeError, match="validat"):
        Reading(validat=print)
    with pytest.raises(TypeError, match="reports"):
        Feature(name="mine", reports=print)
    with pytest.raises(TypeError, match="no `report`"):
        Results().adding(Feature(name="mine"), 1)


def test_a_command_or_a_key_cannot_belong_to_two_features():
    with pytest.raises(TypeError, match="Two commands are called run"):
        add_commands(
            typer.Typer(), (*FEATURES, Feature(name="mine", commands=FEATURES[0].commands))
        )
    with pytest.raises(TypeError, match="declared twice: chance"):
        StudyReader.of((*FEATURES, Feature(name="mine", reading=SCENARIOS.reading)))


def test_a_feature_follows_only_its_own_event_and_sees_the_results_so_far(tmp_path):
    def after_fit(study):
        return lambda results, workers: f"{study}, after {results[SCENARIOS]}"

    mine = Feature(name="mine", follows={Event.FIT: after_fit}, report=lambda _: [])
    session, so_far = (
        Session((mine,), "fit", tmp_path, Workers()),
        Results().adding(SCENARIOS, "it"),
    )
    assert mine not in session.follow_up("mine", Event.RUN)(so_far)
    assert mine not in session.follow_up("mine", Event.FIT, without=mine)(so_far)
    assert session.follow_up("mine", Event.RUN, Event.FIT)(so_far)[mine] == "mine, after it"


def test_a_feature_that_follows_a_run_can_lead_the_report(tmp_path):
    brief = Brief(answer="It was run.")
    mine = Feature(
        name="mine",
        follows={Event.RUN: lambda _: lambda results, _: len(results[SCENARIOS].results)},
        report=lambda count: [
            (Rank.ANSWER, Part(findings=[f"{count} scenario was run."], brief=brief))
        ],
    )
    done = invoke((*FEATURES, mine), "run", write_study(tmp_path), "--out", tmp_path / "out")
    assert "Five towns\nIt was run.\n" in done.output
    first, *others = findings(tmp_path / "out" / "report.html")
    assert first == "1 scenario was run." and others


def test_a_studys_keys_can_be_sent_to_a_cluster(tmp_path):
    file = load_study(write_study(tmp_path)).file
    assert pickle.loads(pickle.dumps(file)) == file
