# Baran and Wu's 33-bus feeder with its loads and impedances, for flow=ac and scheme=own
feeder: baran_wu
