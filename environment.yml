name: eigcluster
channels:
  - conda-forge
dependencies:
  - python=3.11
  - fenics-dolfinx=0.10
  - petsc=*=complex*
  - slepc4py
  - mpich
  - libblas=*=*openblas
  - python-gmsh
  - meshio=5.3
  - scipy
  - matplotlib-base
  - threadpoolctl
  - pip
  - setuptools
  - pytest
  - pytest-xdist
  - hypothesis
  - ruff=0.16
  - mypy=2.3
