# Run with: pyomo solve solvers/glpk.yml
# Paths count from the working directory.
model:
  filename: models/stochastic.py
data:
  files:
    - data/ang_puang/basin.toml
solvers:
  - solver name: glpk
    options:
      timelimit: 600  # seconds
      dual: ""  # a switch: use the dual simplex method
