# a cell for every file that matches grid.pattern
pattern: ???
sheet: null
decimal: null
