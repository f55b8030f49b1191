"""`Slsqp`, the independent method. Its program and its descent know only the model."""
