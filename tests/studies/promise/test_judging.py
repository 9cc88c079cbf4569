"""Plans are compared on the seasons that both have met."""

from pytest import approx
from support import basin, sequences

import basinplan as bp
from basinplan.policies.lookahead import effort


def test_the_rules_meet_the_few_seasons_that_a_slower_method_met(monkeypatch):
    """The promise of 121 is cut by 117, 96 and 57 in three of its ten seasons, at 3 a unit. The
    rules owe all 1,000, and those ten bring 314.5 on average, where all thirty bring 315.2."""
    monkeypatch.setattr(effort, "_MOST_WORK", 0)  # as on a large basin
    made_up = basin(
        toml="periods = 1\n",
        reservoirs="reservoir,capacity,initial,final,timing\nA,1000,0,0,same-period\n",
        demands="reservoir,user,demand,value,cut_cost\nA,town,1000,1,3\n",
        shortfall="cost\n50\n",
        scenarios=sequences(**{f"year {n}": [n * n] for n in range(1, 31)}),
    )
    methods = bp.compare(made_up, ["adaptive", "rules"]).summary()["methods"]
    assert (methods["adaptive"]["seasons"], methods["rules"]["seasons"]) == (10, 30)
    adaptive, rules = 121 - 3 * (117 + 96 + 57) / 10, 1000 - 3 * (1000 - 314.5)
    assert methods["adaptive"]["carry_over"]["over_rules"] == approx(adaptive - rules)
