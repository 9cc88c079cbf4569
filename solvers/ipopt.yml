# Run with: pyomo solve solvers/ipopt.yml
# Paths count from the working directory.
model:
  filename: models/stochastic.py
data:
  files:
    - data/ang_puang/basin.toml
solvers:
  - solver name: ipopt
    options:
      timelimit: 600  # seconds
      max_iter: 3000
