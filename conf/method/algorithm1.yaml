# the paper's Algorithm 1, for cacti whose rings have equal limits
method: algorithm1
