# conda env create -f environment.yml && conda activate jmgtlab && pip install --no-deps -e .
# Never let pip add dolfinx-solver-real or petsc4py here: they bring their own MPI and PETSc.
name: jmgtlab
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - pip
  - c-compiler
  - fenics-dolfinx=0.11
  - fenics-basix>=0.11,<0.12
  - bokeh
  - dask-core
  - distributed
  - filelock
  - python-gmsh>=4.13
  - holoviews>=1.23
  - imageio-ffmpeg
  - ipykernel
  - ipywidgets
  - jinja2
  - loky
  - matplotlib-base
  - netcdf4
  - numba>=0.61
  - numpy>=2
  - pandas
  - panel>=1.11
  - papermill
  - pillow
  - pint
  - platformdirs
  - psutil
  - pydantic>=2.10
  - pyvista>=0.49
  - scipy
  - sympy
  - threadpoolctl
  - tomli-w
  - tqdm
  - typer
  - xarray
  # For ./lab jupyter and ./lab test
  - jupyterlab
  - hypothesis
  - mypy
  - pytest
  - pytest-xdist
  - pyyaml
  - ruff
  - uv
  - pip:
      - playwright
