"""A promise made on whole sequences, and operated by looking ahead each period."""

from basinplan.basin.basin import Basin
from basinplan.errors import counted
from basinplan.formulation.kinds import ADAPTIVE
from basinplan.planning.options import PlanOptions
from basinplan.policies.lookahead.blocks import BLOCKS
from basinplan.policies.lookahead.effort import lookahead, seasons_to_operate, sequence_count
from basinplan.policies.lookahead.policy import LookAhead
from basinplan.policies.lookahead.promising import PromisingLookAhead
from basinplan.policies.method import AdaptingMethod, SequenceMethod


class Adaptive(SequenceMethod, AdaptingMethod):
    name = "adaptive"
    description = (
        "fixes only the promise; flows, cuts and late water are decided period by period as the "
        "inflow comes."
    )
    objective_note = (
        "It routes each sequence's water as if the whole season were known. In operation, only the "
        "current period's inflow is."
    )
    kind = ADAPTIVE
    accepts = (*SequenceMethod.accepts, "lookahead", "operated_seasons")
    is_usual = True

    def operator(self, basin: Basin, options: PlanOptions) -> LookAhead:
        return LookAhead(basin, options)

    def seasons_to_operate(self, basin: Basin, options: PlanOptions) -> int:
        return seasons_to_operate(basin, options)

    def train(self, basin: Basin, options: PlanOptions) -> PromisingLookAhead:
        return PromisingLookAhead(basin, self, options)

    def advice(self, basin: Basin) -> list[str]:
        network = basin.network
        can_store = (network.capacity[:, -1] > network.lower[:, -1]).any()
        if basin.carryover or not (basin.has_record and can_store):
            return []
        return [
            "Without carry-over curves, the adaptive method gives no value to water left above the "
            "final volumes. Year after year it can then earn less than planning on mean inflow. "
            "Run `basinplan carryover` first."
        ]

    def effort(self, basin: Basin, options: PlanOptions) -> list[str]:
        count, notes = lookahead(basin, options), []
        if count < sequence_count(basin, options):
            notes.append(
                f"Adaptive operation looks ahead on at most {counted(count, 'sequence')}, evenly "
                "spaced by inflow (--lookahead)."
            )
        if basin.periods > BLOCKS:
            notes.append(
                "Adaptive operation decides each period in full detail. To save time, it groups "
                f"the periods still to come into at most {BLOCKS - 1} longer ones."
            )
        if options.settings_for(basin).name != "highs" and options.solver:
            notes.append(
                f"Operation always runs on HiGHS, so {options.solver} was not used for it."
            )
        return notes


METHOD = Adaptive()
