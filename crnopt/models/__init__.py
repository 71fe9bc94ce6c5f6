"""One folder for each model. `cognitive` holds what the paper's two have in common."""
