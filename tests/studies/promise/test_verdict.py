"""All that is said of a backtest comes from one verdict."""

from dataclasses import replace

import pytest
from support import lone_lake

import basinplan as bp
from basinplan.reporting.promise import answer
from basinplan.simulation.statistics import Gain
from basinplan.studies.promise.verdict import Verdict

CLEAR, UNCLEAR, LOSS = Gain(5, 2, 8, 0), Gain(5, -2, 12, 0), Gain(-5, -8, -2, 0)


@pytest.mark.parametrize(
    ("over_rules", "present", "absent"),
    [
        (CLEAR, ["beat every other plan and the rules"], ["may be chance", "cannot tell"]),
        (UNCLEAR, ["may be chance", "cannot tell it apart from the rules"], ["It beat"]),
        (LOSS, ["less than the rules", "poorer choice"], ["It beat", "may be chance"]),
    ],
)
def test_the_sentences_agree(over_rules, present, absent):
    tested = bp.backtest(lone_lake(), ["deterministic", "stochastic"], workers=1)
    verdict = Verdict.of(tested, "stochastic", tested.seasons)
    gains = dict.fromkeys(verdict.gains, CLEAR) | {"rules": over_rules}
    verdict = replace(verdict, gains=gains, yardstick="rules")
    lines = [answer.evidence(tested, verdict), *answer.tested_gain(tested.basin, verdict, "here")]
    text = " ".join(answer.joined(*lines))
    assert [words for words in present + absent if words in text] == present


def test_the_rules_are_among_the_rivals_though_they_were_not_asked_for():
    staged = lone_lake(
        demands="reservoir,user,demand,value\nA,town,8,1\n",
        stages="stage,reservoir,below\nban,A,5\n",
        restrictions="stage,group,share\nban,town,0.8\n",
    )
    tested = bp.backtest(staged, ["deterministic", "stochastic"], workers=1)
    gains = Verdict.of(tested, "stochastic", ["stochastic"]).gains
    figures = tested.summary()["methods"]["stochastic"]
    assert set(gains) == {"deterministic", "rules"}
    assert gains["rules"].low == pytest.approx(figures["over_rules_low"])
