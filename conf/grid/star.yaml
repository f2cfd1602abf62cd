# one hub, joined to every other bus
family: star
n: 50
