"""Linear and mixed-integer programs, and the solvers that take them. No grids appear here."""
