# grown like a transmission network, with its own reactances (Schultz, Heitzig and Kurths)
family: transmission
n: 118
p: 0.03
q: 0.44
r: 0.3
s: 0.28
spread: 1
