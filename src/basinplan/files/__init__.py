"""Reading and writing basins as CSV folders, workbooks and Pyomo data files."""
