"""Solving a lexicographic program for many runs, in `dual_simplex`, `fair_shares` and `runs`.

Those use only numbers and flat arrays, so that Numba can compile them, and so that Python can run
them as they stand for a job too small to repay that. Both do the same sums in the same order.
"""
