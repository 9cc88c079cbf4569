"""The loops that solve a lexicographic program for many runs.

They use only numbers and flat arrays, so that Numba can compile them, and so that Python can run
them as they stand for a job too small to repay that. Both do the same sums in the same order.
"""
