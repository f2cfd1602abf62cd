"""A study's report: one offline page, with its figures and tables as files beside it."""
