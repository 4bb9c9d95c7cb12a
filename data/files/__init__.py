"""Reading users' files of irradiance. docs/files.md has the rules.

A file is opened as parts (`opening`), and each part as a grid of cells (`delimited`, `frames`, `stations`). A grid's
columns are chosen (`selection`, `stamps`) and converted (`reader`), and the results merged into one table (`reading`).
"""
