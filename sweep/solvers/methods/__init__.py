"""Who picks a bus: the exact method, the heuristics, and the paper's programs as a check."""
