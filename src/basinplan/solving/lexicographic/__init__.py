"""Programs with several objectives in order, solved for many sets of bounds."""
