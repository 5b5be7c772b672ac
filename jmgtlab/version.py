__version__ = "0.1.0"

# Of case files and stored results. Raise it only together with a migration.
FORMAT_VERSION = 1
