"""An authority's own rules: each period is decided alone, and nothing is bought."""
