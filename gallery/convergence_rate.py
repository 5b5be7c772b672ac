"""
A rate of convergence
=====================

To test a method, choose a solution and derive the forcing that makes it one. :func:`jl.cases.manufactured` does that,
and :func:`jl.convergence` then measures the error on ever finer meshes. The theory says that the error in the energy
norm falls as the cell size h to the power q, where q is the degree of the polynomials.

The script checks that order for three degrees, with τ, the loss and the nonlinearity all at work.
"""

import matplotlib.pyplot as plt

import jmgtlab as jl

case = jl.cases.manufactured(
    "0.2*sin(12*x - 2*t)", dimension=1, tau=0.1, b=0.01, k=-1, t_end=0.2, steps=200, nonlinearity="implicit"
)
study = jl.convergence(case, q=[1, 2, 3], n=[4, 8, 16], workers=1, cache=False)

jl.views.rates(study, ["error_u_exact"]).set_title("The error falls with order q")
plt.show()

orders = study.rate_u_exact.isel(n=-1)
print("The observed orders are {:.2f}, {:.2f} and {:.2f}.".format(*orders.values))
assert abs(orders - orders.q).max() < 0.1
