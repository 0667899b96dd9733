"""The NIW in a framework's own array operations, for `niw.jax` and `niw.torch`.

The mathematics is written for the matrix-normal form, whose mean M is p × d and whose row precision K is p × p. The NIW
is its case p = 1, with M = μ₀ᵀ and K = λ. A module imports only from those before it in this list:

    framework, dual, linear, special   What a framework supplies; dual numbers; matrices; the gamma functions
    standard, partition                The parameters; A, and its derivatives
    reverse, quantities, draws         The reverse map; densities, divergences and updates; random draws
    guard, arguments                   Items that have no answer; shapes and types
    distributions, maps                What users call
    jax_linear, in_jax, in_torch       The two frameworks
"""
