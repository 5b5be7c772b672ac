__version__ = "4.0.0"

# Of case files and stored results. Raise it only together with a migration.
FORMAT_VERSION = 1
