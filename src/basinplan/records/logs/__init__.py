"""Operations logs: their columns, their readings, and the inflow that follows from them."""
