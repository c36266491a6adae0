"""Particle filters: small parts that work on columns, and the engines that are made of them.

A column holds one variable, with an entry for each particle. Loops over columns have no branches
and call no library, so that they vectorise. A loop that sums stores nothing, so its order depends
on the number of particles alone, and never on where the columns lie in memory.
"""
