# the grid file's own
distribution: grid
