# a random tree grown by preferential attachment
family: preferential_tree
n: 50
