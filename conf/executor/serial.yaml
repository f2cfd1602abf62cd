# this process alone
kind: serial
workers: null
address: null
batch_size: null
