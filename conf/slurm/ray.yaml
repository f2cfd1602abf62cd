# one job that runs a Ray cluster on several nodes
defaults: [array, _self_]
mode: ray
