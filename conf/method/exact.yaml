# every bus's true cost, on any grid
method: exact
