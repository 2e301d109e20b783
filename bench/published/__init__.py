"""The five papers' figures beside ours. Each paper's module has `tables`, and `queues` has the
models that they simulate."""
