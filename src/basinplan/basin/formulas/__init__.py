"""Formulas and series: named figures that are worked out afresh as each period opens."""
