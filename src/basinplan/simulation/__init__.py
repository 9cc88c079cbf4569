"""A plan meets real inflow. NumPy only."""
