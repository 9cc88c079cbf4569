"""Max-min fair shares by cutting planes, with no change to the program but its lower bounds.

Each member of a tier is given a lower bound of all that it asks for. A row of the tableau that
cannot then be mended is a limit on some members' sum: a *cut*. The shares are made fair within the
cuts found so far, by progressive filling, and tried again until they can all be had.
"""

from typing import NamedTuple

from basinplan.solving.lexicographic.kernel.dual_simplex import (
    BASIC,
    SOLVED,
    STUCK,
    Basis,
    Flat,
    Matrix,
    Work,
    best_bound,
    forget_row,
    is_proof,
    most_broken,
    optimise,
    place,
    price,
    step,
    tableau_row,
)
from basinplan.solving.lexicographic.levels import FEASIBLE, NO_ENTRY, SMALLEST_SIZE

_UNLIMITED = 2.0  # a share that no member can reach


class Sharing(NamedTuple):
    """The tiers, and room for sharing out one of them."""

    tier_level: Flat
    tier_start: Flat
    members: Flat
    is_open: Flat  # [variable], as are the next three: whether its share is being decided
    is_filled: Flat
    size: Flat
    floor: Flat  # its lower bound before sharing
    cut_start: Flat  # [cut], as are the next two
    cut_room: Flat
    cut_share: Flat  # at which the cut is met, or less
    cut_member: Flat  # [entry]
    cut_weight: Flat


def share_out(matrix: Matrix, basis: Basis, work: Work, sharing: Sharing, tier: int) -> int:
    """From an optimal basis, raise the tier's lower bounds to fair shares of `size`, and solve."""
    level = sharing.tier_level[tier]
    members = sharing.members[sharing.tier_start[tier] : sharing.tier_start[tier + 1]]
    if not _could_be_fairer(matrix, basis, work, members, level):
        return SOLVED
    cuts, status = _open(basis, work, sharing, members, level), STUCK
    for _ in range(len(members) + 20):
        _fill(work, sharing, members, cuts)
        more = _find_cuts(matrix, basis, work, sharing, level, cuts)
        if more <= cuts:
            status = SOLVED if more == cuts else STUCK
            break
        cuts = more
    for variable in members:
        sharing.is_open[variable] = False
    if status == STUCK or price(matrix, basis) < 0:
        return STUCK
    return SOLVED if optimise(matrix, basis, work) == SOLVED else STUCK


def _is_held(basis: Basis, variable: int, level: int) -> bool:
    return basis.side[variable] != BASIC and basis.held_by[variable] < level


def _could_be_fairer(matrix: Matrix, basis: Basis, work: Work, members: Flat, level: int) -> bool:
    """The sum is already as high as it goes, so there is nothing to share if all are full or
    empty. Nor is there if earlier objectives leave nothing to choose."""
    has_room = has_some = False
    for variable in members:
        if not _is_held(basis, variable, level):
            has_room |= work.x[variable] < work.upper[variable] - FEASIBLE
            has_some |= work.x[variable] > work.lower[variable] + FEASIBLE
    if has_room and has_some:
        for variable in range(matrix.variables):
            is_loose = basis.side[variable] != BASIC and basis.held_by[variable] >= level
            if is_loose and work.lower[variable] < work.upper[variable]:
                return True
    return False


def _open(basis: Basis, work: Work, sharing: Sharing, members: Flat, level: int) -> int:
    """Mark the members that can move. Each that cannot have its whole size gets a cut for that."""
    largest, cuts = 0.0, 0
    for variable in members:
        largest = max(largest, sharing.size[variable])
    for variable in members:
        if sharing.size[variable] > FEASIBLE and not _is_held(basis, variable, level):
            sharing.is_open[variable], sharing.floor[variable] = True, work.lower[variable]
            sharing.size[variable] = max(sharing.size[variable], SMALLEST_SIZE * largest)
            most = min(work.upper[variable], work.far[0] / 50)
            if most < sharing.size[variable]:
                sharing.cut_member[cuts], sharing.cut_weight[cuts] = variable, 1.0
                sharing.cut_room[cuts], sharing.cut_start[cuts + 1] = most, cuts + 1
                cuts += 1
    return cuts


def _find_cuts(
    matrix: Matrix, basis: Basis, work: Work, sharing: Sharing, level: int, cuts: int
) -> int:
    """Mend every bound that can be, with earlier objectives held. Returns the cuts now, or −1."""
    place(matrix, basis, work)
    for _ in range(20 * matrix.rows + 100):
        at = most_broken(matrix, basis, work)
        if at < 0:
            return cuts
        touched, used = tableau_row(matrix, basis, work, at)
        if not step(matrix, basis, work, at, touched, used, level):
            work.is_set_aside[at] = True
            is_added = _add_cut(basis, work, sharing, touched, level, cuts)
            cuts = cuts + 1 if is_added else -1
        forget_row(work, touched)
        if cuts < 0:
            break
    return -1


def _add_cut(
    basis: Basis, work: Work, sharing: Sharing, touched: int, level: int, cut: int
) -> bool:
    """The members whose lower bounds stand in the way, and what the others leave for them."""
    entry, room = sharing.cut_start[cut], 0.0
    has_space = cut < len(sharing.cut_room) and entry + touched <= len(sharing.cut_member)
    if not (has_space and is_proof(basis, work, touched, level)):
        return False
    for number in range(touched):
        variable = work.touched[number]
        effect = work.effect[variable]
        if effect < -NO_ENTRY and sharing.is_open[variable]:
            sharing.cut_member[entry], sharing.cut_weight[entry] = variable, -effect
            entry += 1
        elif abs(effect) > NO_ENTRY:
            room += effect * best_bound(basis, work, variable, level)
    sharing.cut_room[cut], sharing.cut_start[cut + 1] = room, entry
    return entry > sharing.cut_start[cut]


def _fill(work: Work, sharing: Sharing, members: Flat, cuts: int) -> None:
    """Raise all shares together. Those in a cut stop when it is met, and the rest go on."""
    for variable in members:
        sharing.is_filled[variable] = False
    for cut in range(cuts):
        sharing.cut_share[cut] = _share_that_meets(work, sharing, cut)
    while True:
        tightest, share = -1, 1.0
        for cut in range(cuts):
            if sharing.cut_share[cut] < share:
                tightest, share = cut, sharing.cut_share[cut]
        if tightest < 0:
            break
        # Members that have stopped since it was worked out leave more for the rest.
        sharing.cut_share[tightest] = _share_that_meets(work, sharing, tightest)
        if sharing.cut_share[tightest] <= share:
            for entry in range(sharing.cut_start[tightest], sharing.cut_start[tightest + 1]):
                _stop_at(work, sharing, sharing.cut_member[entry], share)
            sharing.cut_share[tightest] = _UNLIMITED
    for variable in members:
        _stop_at(work, sharing, variable, 1.0)


def _stop_at(work: Work, sharing: Sharing, variable: int, share: float) -> None:
    if sharing.is_open[variable] and not sharing.is_filled[variable]:
        amount = min(share * sharing.size[variable], work.upper[variable])
        work.lower[variable] = max(amount, sharing.floor[variable])
        sharing.is_filled[variable] = True


def _share_that_meets(work: Work, sharing: Sharing, cut: int) -> float:
    """Of the members that are still rising. One whose floor is above that share keeps its floor."""
    share = _UNLIMITED
    while True:
        room, rising = sharing.cut_room[cut], 0.0
        for entry in range(sharing.cut_start[cut], sharing.cut_start[cut + 1]):
            variable, weight = sharing.cut_member[entry], sharing.cut_weight[entry]
            if sharing.is_filled[variable]:
                room -= weight * work.lower[variable]
            elif sharing.floor[variable] > share * sharing.size[variable]:
                room -= weight * sharing.floor[variable]
            else:
                rising += weight * sharing.size[variable]
        if rising == 0 or not room / rising < share:
            return share
        share = room / rising
