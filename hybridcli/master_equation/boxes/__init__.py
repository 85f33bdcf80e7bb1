"""The master equation for many values of the parameters at once, one in each lane.

`solve` follows one law with a projection that changes. Here a projection is a fixed box of counts,
so its structure is found once and only the rates differ between laws.
"""
