"""Whole meshes as plain arrays: the only package that uses gmsh. It needs neither DOLFINx nor MPI."""
