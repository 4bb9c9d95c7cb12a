"""The steps that bring stored things from each earlier format to the present one.

Each folder here is named after a database, and holds its numbered SQL scripts. A released step never changes.
"""
