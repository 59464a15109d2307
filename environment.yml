# What Firedrake is built on. `make setup` creates this environment, and compiles Firedrake in it.
# Python libraries come from PyPI, and setup.cfg lists them.
name: fem-mfg
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
  # Each release of Firedrake needs one release of PETSc; constraints.txt names the pair.
  - petsc=3.26.0=real*
  - openmpi=5
  # Firedrake compiles its kernels as it runs, and from GCC 15 on it optimises them less.
  - gcc=14
  - gxx=14
  # To build libsupermesh and h5py.
  - gfortran=14
  - cmake
  - ninja
  - pkg-config
  # Gmsh loads these, even where it opens no window.
  - libgl
  - libglu
  - xorg-libxcursor
  - xorg-libxft
  - xorg-libxinerama
  - xorg-libxrender
  # pyvista draws without a display by OSMesa, which Mesa 25.1 dropped.
  - mesalib=25.0
