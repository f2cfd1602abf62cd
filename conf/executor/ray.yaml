# Ray workers, here or on the cluster at executor.address
kind: ray
workers: null
address: null
batch_size: null
