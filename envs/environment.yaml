# A conda environment for a checkout:  conda env create --file envs/environment.yaml
# Conda supplies Python; the packages are the pinned wheels, MPI among them.
name: ksatlab
channels: [conda-forge, nodefaults]
dependencies:
  - python=3.11
  - pip
  - pip:
      - --constraint constraints.txt
      - ..
