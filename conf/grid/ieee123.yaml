# IEEE 123-node feeder with both ties closed: one meshed block
feeder: ieee123
