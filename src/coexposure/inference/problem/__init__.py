"""A sample and a model, as the arrays that the engine and the steps take."""
