# your own file, named by grid.path
path: ???
sheet: null
decimal: null
