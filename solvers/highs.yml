# Run with: pyomo solve solvers/highs.yml
# Paths count from the working directory.
model:
  filename: models/stochastic.py
data:
  files:
    - data/ang_puang/basin.toml
solvers:
  - solver name: highs
    options:
      timelimit: 600  # seconds
      presolve: "on"
      solver: simplex
