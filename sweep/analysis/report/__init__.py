"""`sweep report`: a page of findings, figures and tables."""
