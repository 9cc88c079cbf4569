"""What a newcomer sees first: the help, `check`, and the opening of a plan."""

import re
import shlex

import pytest
from support import DATA, plan_screen, run, run_json, write

import basinplan as bp
from basinplan.cli import questions
from basinplan.files.examples import example_names


def test_help_puts_each_command_under_its_question():
    shown = run("--help").stdout
    order = [questions.RELIABILITY, " run ", questions.SUPPLY, " yield ", questions.PROMISE]
    order += [" backtest ", questions.MONTH, " outlook "]
    places = [shown.index(each, shown.index(questions.START)) for each in order]
    assert places == sorted(places)


def test_init_says_what_each_example_shows():
    shown = run("init", "--help").stdout
    assert [n for n in example_names() if not re.search(rf"(?m)^ *{n}  +\w+ \w", shown)] == []


UNPRICED = {"demands": "reservoir,demand,priority\nA,8,1\n", "shortfall": None}


@pytest.mark.parametrize(("tables", "count"), [({}, 5), (UNPRICED, 5), ({"demands": None}, 4)])
@pytest.mark.slow
def test_check_offers_only_commands_that_work(tables, count):
    folder = write("my basin", **tables)
    (folder / "volumes.txt").write_text("reservoir,volume\nA,9\n")
    offered = run_json("check", folder)["can_answer"]
    assert len(offered) == count
    for command in (line for each in offered[:-1] for line in each["commands"]):
        filled = command.replace("PERIOD", "2").replace("FILE", "'my basin/volumes.txt'")
        run(*shlex.split(filled)[1:])


def test_check_leads_a_priced_record_to_the_adaptive_method_with_curves():
    shown = run("check", DATA / "three_rivers").stdout
    assert re.search(
        r"backtest .*--continuous.*\n.*carryover .*\n.*plan .*--method adaptive", shown
    )


def test_a_plan_explains_why_its_objective_is_not_its_profit():
    shown = " ".join(plan_screen(bp.plan(DATA / "three_rivers")).split())
    expected = re.search(r"Expect a profit of about ([\d,]+)", shown)[1]
    assert f"The profit to expect, {expected} thousand EUR, comes from simulating" in shown
    assert "left over from a wet period could not be kept" in shown


def test_there_is_no_explanation_where_the_two_agree():
    certain = write(inflows="reservoir,period,inflow\nA,1,4\nA,2,0\n")
    assert "comes from simulating" not in plan_screen(bp.plan(certain))
