# Ray, unless the work would be over before Ray has started
kind: auto
workers: null
address: null
batch_size: null
