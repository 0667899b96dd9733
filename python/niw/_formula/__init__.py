"""From a formula in lme4's notation and a table to groups. It needs the packages formulaic and pandas.

A module imports only from those before it in this list:

    table        Any kind of table, as plain columns
    expression   One variable of a formula, such as log(x + 1), and its value on a table
    terms        The formula's structure, by formulaic's tokenizer and algebra
    coding       The columns that R gives to terms
    response     The outcomes
    design       The model that all these make
"""
