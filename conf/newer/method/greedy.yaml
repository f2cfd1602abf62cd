# one battery at a time, each where it adds most
method: greedy
