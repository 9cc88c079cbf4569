"""The methods and the Plan type, with ties, diagnosis, verification and operation."""
