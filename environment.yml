# ./lab builds this by itself. By hand:
#   conda env create -f environment.yml && conda activate jmgtlab && pip install --no-deps -e .
# Never let pip add dolfinx-solver-real or petsc4py here: they bring their own MPI and PETSc.
name: jmgtlab
channels:
  - conda-forge
dependencies:
  - python=3.12  # that of netCDF4's build, below
  - pip
  - c-compiler  # DOLFINx compiles its forms
  - fenics-dolfinx=0.11  # its interface changes with each release
  - petsc=*=real_*  # the solver's matrices are real
  - mpich  # the MPI that is tested; unasked, the solver may take Open MPI
  # Later builds of netCDF4 cannot be loaded in one process with petsc4py 3.25.5.
  - netcdf4=1.7.4=*py312*
  # Under NumPy 2.5, that netCDF4 and the VTK that goes with it give a DeprecationWarning.
  - numpy<2.5
  - numba<0.69  # the kernels use its private interface
  - distributed>2026.7.1  # earlier ones cannot close a client beside Bokeh 3.9
  - bokeh
  - dask-core
  - fenics-basix
  - filelock
  - h5py
  - holoviews
  - imageio-ffmpeg
  - ipykernel
  - ipywidgets
  - jinja2
  - jupyter_client
  - llvmlite
  - loky
  - matplotlib-base
  - nibabel
  - pandas
  - panel
  - papermill
  - param
  - pillow
  - pint
  - platformdirs
  - psutil
  - pydantic
  - pydicom
  - python-gmsh
  - pyvista
  - scipy
  - sympy
  - threadpoolctl
  - tomli-w
  - tornado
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
  # For ./lab docs
  - furo
  - mathjax=3  # the site keeps a copy, so that it works offline
  - myst-nb
  - numpydoc
  - sphinx
  - sphinx-gallery
  - pip:
      - pynrrd  # conda-forge's recipe asks for NumPy 1
      - playwright  # conda-forge's package of this name is not the Python one
      - import-linter  # conda-forge does not have it
