# whole days from your files: scheme.price.path and scheme.demand.path
# Without a price, a grid file's own generators and costs hold.
price: {path: "???", column: null}
# One column is a shape. Its peak is the grid's own load, or `peak` MW at each bus (1 by default).
demand: {path: "???", column: null, peak: null}
noise: 0 # the standard deviation of each bus's demand in each period, as a share of it
max_generation: {distribution: uniform, low: 0, high: 1, plus: demand}
limit: 1
