"""The variational problem, the parts that schemes put it together from, and the loops that minimise it."""
