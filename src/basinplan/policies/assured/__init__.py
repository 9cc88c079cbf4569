"""A promise at a stated reliability, which needs no prices."""
