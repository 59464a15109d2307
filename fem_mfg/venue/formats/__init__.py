"""Readers for drawings, plans, maps, IFC models, Gmsh scripts and meshes."""
