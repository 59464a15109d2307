# The libraries of setup.cfg, for conda. This way of installing has not been tried.
# It does not bring Firedrake, which must still be built: see docs/install.md.
name: fem-mfg
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - ezdxf
  - python-gmsh
  - matplotlib
  - meshio
  - numpy
  - pillow
  - psutil
  - pydantic>=2
  - pyvista
  - scipy
  - shapely>=2
