"""The builder of the site, which `./lab docs` runs. It is no part of the installed package.

`build.py` has the order of its steps. `extension.py` joins the others to Sphinx, and `../conf.py` has the settings.
"""
