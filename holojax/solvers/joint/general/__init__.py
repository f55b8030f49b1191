"""`Joint` on a general problem: any objective and constraints, and channel error."""
