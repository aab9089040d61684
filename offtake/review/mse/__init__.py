"""Management strategy evaluation (MSE): a closed loop, with a refit in every simulated year.

true population -> monitoring -> tables -> refit -> advice -> harvest -> true population
"""
