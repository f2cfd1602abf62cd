"""Radial feeders under the AC power flow.

power_flow   voltages and flows for given loads, sixteen cases at a time
operation    the operator's rule where a limit is broken, and what a period then costs
chords       that cost against a battery's power, as the curves that `storage` takes
"""
