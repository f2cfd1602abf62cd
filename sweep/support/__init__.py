"""What every layer needs and is not about power grids: errors, arrays, checks and wording."""
