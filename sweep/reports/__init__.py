"""Figures, pages and sentences for people. The numbers come from `analysis` and `solvers`."""
