"""The scaled problem: its signal model, objective, constraints, budget and KKT conditions."""
