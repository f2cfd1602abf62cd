"""The DC optimal power flow as one LP over all periods, and why a period is infeasible."""
